import itertools
import random

from paho.mqtt.client import topic_matches_sub

from agent.topics import captures, subscriptions

TOPICS = ["/".join(levels) for n in (1, 2, 3) for levels in itertools.product(["a", "b", "$c", ""], repeat=n)]


def random_filter(rng):
    return "/".join(
        rng.choices(["a", "b", "+", "$c"], k=rng.randint(0, 2)) + rng.choices(["a", "b", "+", "#"])
    )


def test_wildcards_give_the_levels_that_they_stand_for():
    assert captures("tele/+/SENSOR", "tele/fridge/SENSOR") == ["fridge"]
    assert captures("home/#", "home/shed/door") == ["shed", "door"]
    assert captures("home/+", "home/shed/door") is None


def test_every_wanted_topic_matches_exactly_one_subscription():
    rng = random.Random(0)
    for _ in range(300):
        wanted = [random_filter(rng) for _ in range(rng.randint(1, 4))]
        made = subscriptions(wanted)
        for topic in TOPICS:
            matches = [topic_matches_sub(pattern, topic) for pattern in wanted]
            assert matches == [captures(pattern, topic) is not None for pattern in wanted]
            copies = sum(topic_matches_sub(pattern, topic) for pattern in made)
            assert copies == 1 if any(matches) else copies <= 1
