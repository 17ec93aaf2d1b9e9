"""What `sniff` makes of an address and of what it heard."""

import itertools
import math
import random

import pytest

from agent.blocks import Block
from agent.config import MqttSettings, SerialSettings, load
from agent.errors import UserError
from agent.formats import Unreadable
from agent.tools.sniff import proposal, report
from agent.tools.sniff.listen import Heard
from agent.tools.sniff.source import File, parse, ports, stable_name
from agent.tools.sniff.survey import MAX_TOPICS, Survey


def sample(reading, time, topic=None):
    times = [math.nan if time is None else time]
    return Heard(Block.of_readings([reading], times, times), topic)


def surveyed(heard, cut=False):
    survey = Survey(cut)
    for each in heard:
        survey.add(each)
    return survey


@pytest.fixture
def proposed(tmp_path):
    def streams(survey, source=None):
        text = "\n".join(proposal.lines(source or File("pump.csv"), survey))
        assert text.replace("\n", "").isprintable()
        (tmp_path / "config.yaml").write_text(text, encoding="utf-8")
        return load(tmp_path / "config.yaml").streams

    return streams


@pytest.mark.parametrize(
    ("url", "expected"),
    [
        ("mqtt://hub/a/#", ("hub", 1883, "kept", "secret", "a/#")),
        ("mqtt://hub", ("hub", 1883, "kept", "secret", "#")),
        ("mqtt:///a?b", ("127.0.0.1", 1883, "kept", "secret", "a?b")),
        ("mqtt://me:p@s:s#%2F@[::1]:99//x@y/+", ("::1", 99, "me", "p@s:s#/", "/x@y/+")),
        ("mqtt://me@hub/a", ("hub", 1883, "me", None, "a")),
    ],
)
def test_an_address_overrides_only_what_it_names(url, expected):
    source = parse(url, 9600, MqttSettings(username="kept", password="secret"))
    broker = source.broker
    assert (broker.host, broker.port, broker.username, broker.password, source.topic) == expected


@pytest.mark.parametrize(
    "url", ["mqtt://me:hunter/2@hub/a", "mqtt://me:hunter@hub:0/a", "mqtt://hub/#hunter"]
)
def test_a_bad_address_is_not_quoted(url):
    with pytest.raises(UserError, match="not valid") as error:
        parse(url, 9600, MqttSettings())
    assert "hunter" not in str(error.value)


def test_ports_go_by_their_stable_names(tmp_path):
    device, by_id = tmp_path.resolve() / "ttyUSB0", tmp_path / "by-id"
    device.touch()
    by_id.mkdir()
    (link := by_id / "usb-Arduino-if00").symlink_to(device)
    assert ports(by_id)[str(link)] == f"now {device}"
    assert stable_name(str(device), by_id) == str(link)


def test_any_names_give_a_config_that_loads(proposed):
    chance = random.Random(0)
    pieces = [*"\"'\\#:,[]{}&*!|>%@ -+/.é温\x1b\n\x85\u202e\ud800\U000e0001", "no", "null", "~", "${A}", "<<"]
    named = 0
    for _ in range(200):
        name, *topics = ("".join(chance.choices(pieces, k=chance.randint(1, 4))) for _ in range(3))
        streams = proposed(surveyed(sample({name: 1.0}, None, topic) for topic in topics))
        assert len(streams) == len(set(topics))
        for stream in streams.values():
            assert list(stream.fields) in ([name], [])
            named += bool(stream.fields)
    assert named > 200


def test_housekeeping_counters_and_strays_are_shown_but_not_proposed(proposed):
    rows = [sample({"amps": 3.0 + i % 3, "rssi": -60.0, "k": 100.0 * i}, i / 4) for i in range(40)]
    survey = surveyed([*rows, sample({"mps": 1.0}, None)])
    assert list(proposed(survey)["pump"].fields) == ["amps"]
    shown = [" ".join(line.split()) for line in report.lines(File("pump.csv"), survey)]
    assert {
        "41 samples, 4 a second",
        "amps 40 3 5",
        "k 40 0 3900 not watched: a clock or message counter",
    } <= {*shown}


def test_the_half_line_at_a_ports_opening_is_in_no_range(proposed):
    survey = surveyed((sample({"value": value}, None) for value in (1.5, 21.5, 21.25, 21.75)), cut=True)
    assert survey.tallies[None].fields["value"].low == 21.25
    [stream] = proposed(survey, SerialSettings("socket://me:hunter@127.0.0.1:7", 9600)).values()
    assert (stream.serial.port, stream.serial.baud) == ("socket://127.0.0.1:7", 9600)


@pytest.mark.parametrize(
    ("pauses", "every"),
    [
        ([10, 11, 9] * 20, None),
        ([0, 0, 0, 1] * 20, None),
        ([10] * 50 + [86_400] + [10] * 50, None),
        ([0.1, 0.1, 0.1, 0.1, 60] * 10, 60),
        ([5, 20, 8, 130, 12, 3] * 10, 30),
    ],
)
def test_every_is_proposed_only_for_a_very_uneven_pace(proposed, pauses, every):
    survey = surveyed(sample({"t": 1.0}, time) for time in itertools.accumulate(pauses))
    assert (proposed(survey)["pump"].every or None) == every


def test_topics_are_bounded_and_sensors_come_before_status_texts(proposed):
    texts = [Heard(Unreadable("words", "online"), f"status/{i}") for i in range(300)]
    survey = surveyed(texts + [sample({"t": 1.0}, None, f"room/{i}") for i in range(300)])
    assert (len(survey.tallies), survey.samples, survey.beyond) == (MAX_TOPICS, MAX_TOPICS, 600 - MAX_TOPICS)
    [stream] = proposed(survey, parse("mqtt://hub/#", 9600, MqttSettings())).values()
    assert (stream.topic, stream.fields) == ("#", {})
    assert stream.max_streams >= MAX_TOPICS
