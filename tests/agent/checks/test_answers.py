"""What `mute`, `fine` and `learn` do to a stream's checks."""

import numpy as np
import pytest

from agent.alerts.alert import from_message, to_message
from agent.errors import UserError
from agent.formats.times import timestamp
from agent.tools.learning.lesson import learn
from tests.sensors import DAY, HOUR, fridge, shop

FREEZER = {"fields": {"t": {"above": -15, "for": "30m", "min_change": 99}}}
STEP = 300


def level(seconds, value=20.0, pause=STEP):
    return np.random.default_rng(int(seconds + value)).normal(value, 0.1, int(seconds // pause))


def mute(live, seconds):
    live.site.mute(live.stream, seconds, live.now, live.wall)
    return live


def answer(live, number=-1):
    return live.site.call_fine(from_message(to_message(live.alerts[number])), live.wall)


@pytest.mark.parametrize(("last", "kinds"), [(-9, ["limit"]), (-15.1, []), (-18, [])])
def test_a_limit_is_reported_after_a_mute_only_if_it_is_still_broken(live, last, kinds):
    mute(live.start(**FREEZER), 2 * HOUR).send(60, t=[-9] * 100).start(60, **FREEZER).send(60, t=[last] * 18)
    assert not live.alerts
    assert live.held("muted")[0].kind == "limit"
    assert [alert.kind for alert in live.send(60, t=[last] * 200).alerts] == kinds
    assert live.health.muted_until is None


def test_a_silence_in_a_mute_is_not_learned_and_is_reported_if_it_lasts(live):
    limit = live.start().send(10, t=level(300, pause=10)).stream.silence.limit
    mute(live, HOUR).wait(600).send(10, t=[20]).wait(600)
    assert (live.alerts, live.stream.silence.limit) == ([], limit)
    assert [alert.summary for alert in live.wait(HOUR).alerts] == ["s: no readings for 70 min"]


@pytest.mark.parametrize(("pause", "healthy", "fault"), [(STEP, 4 * DAY, 8 * HOUR), (0.1, 100, 30)])
@pytest.mark.parametrize("alert_on", ["unusual", "new"])
def test_what_happens_in_a_mute_is_not_learned(live, pause, healthy, fault, alert_on):
    live.start(alert_on=alert_on).send(pause, t=level(healthy, pause=pause))
    mute(live, 2 * fault).send(pause, t=level(fault, 30, pause)).start(alert_on=alert_on)
    live.send(pause, t=level(healthy, pause=pause))
    assert (live.alerts, bool(live.held("muted"))) == ([], True)
    assert live.send(pause, t=level(fault, 30, pause)).alerts


@pytest.mark.parametrize("answered_after", [0.5, 3, 30])
@pytest.mark.parametrize("away", [3 * DAY, 50 * DAY])
def test_fine_lasts_and_something_clearly_worse_still_alerts(live, answered_after, away):
    episode, cut = np.concatenate((level(6 * HOUR, 25), level(2 * DAY))), int(answered_after * HOUR / STEP)
    live.start().send(STEP, t=level(10 * DAY)).send(STEP, t=episode[:cut])
    assert "clearly worse" in answer(live)
    live.send(STEP, t=episode[cut:]).start().send(STEP, t=level(away)).send(
        STEP, t=episode + 0.1 * (episode > 22)
    )
    assert [(alert.time, alert.summary) for alert in live.alerts[1:]] == []
    assert len(live.send(STEP, t=level(2 * HOUR, 30)).alerts) == 2


def test_a_fault_that_grows_after_fine_alerts_again(live):
    answer(live.start().send(STEP, t=level(10 * DAY)).send(STEP, t=level(HOUR, 25)))
    assert len(live.send(STEP, t=level(2 * HOUR, 30)).alerts) == 2


def test_a_long_rest_that_was_fine_does_not_hide_a_dead_compressor(live):
    power = fridge(np.arange(0.0, 5 * DAY, 60), np.random.default_rng(0))
    live.start().send(60, t=np.tile(power, 2)).send(60, t=[1.0] * 240).send(60, t=power)
    answer(live)
    assert len(live.send(60, t=[1.0] * 240).send(60, t=power).alerts) == 1
    assert len(live.send(60, t=[1.0] * 480).alerts) == 2


@pytest.mark.parametrize("alert_on", ["all", "unusual"])
def test_fine_works_on_a_quick_change_and_the_way_back(live, alert_on):
    def send(*values):
        return live.send(0.1, t=np.concatenate([level(60, value, 0.1) for value in values]))

    live.start(alert_on=alert_on)
    answer(send(20, 25))
    live.start(alert_on=alert_on)
    assert len(send(20, 25, 20).alerts) == 1
    assert len(live.held("routine")) == 3
    assert len(send(32).alerts) == 2


def test_a_silence_can_be_fine_and_a_limit_cannot(live):
    live.start(**FREEZER).send(10, t=[-18] * 30).wait(HOUR).send(10, t=[-18] * 30)
    assert answer(live, 0) == "s: a silence now alerts after 90.2 min"
    assert len(live.wait(HOUR).send(10, t=[-9] * 200).alerts) == 3
    with pytest.raises(UserError, match="change `above` or `for` of t"):
        answer(live)


def teach(live, text, name="s"):
    (path := live.path.with_name("r.csv")).write_text(text)
    stream = live.stream
    lesson = learn(str(path), None, name, stream.settings, stream.latest, "t")
    stream.unusual.learn_from(lesson.parts["unusual"], stream.silence.mean_pause)
    return "\n".join(lesson.lines)


def states(live, **entities):
    """As Home Assistant exports them, one reading each five minutes up to a week ago."""
    rows = [
        f"sensor.{name},{value:.2f},{timestamp(live.wall - 7 * DAY - STEP * (len(values) - n))}\n"
        for name, values in entities.items()
        for n, value in enumerate(values)
    ]
    return "entity_id,state,last_changed\n" + "".join(rows)


@pytest.mark.parametrize("running", [False, True])
def test_what_was_learned_is_used_at_once_with_its_time_of_day(live, running):
    def day(start, days):
        return shop(np.arange(start, start + days * DAY, STEP), np.random.default_rng(0))

    live.start(9 * HOUR, fields=["ENERGY.Power"])
    if running:
        live.send(STEP, **{"ENERGY.Power": day(live.time, 0.25)})
    text = states(live, shop_power=day(live.time, 70), shop_power_factor=level(DAY), oven_power=level(DAY))
    said = teach(live, text, "shop")
    assert "ENERGY.Power: from the column sensor.shop_power" in said
    assert "not used: sensor.shop_power_factor, sensor.oven_power" in said
    assert live.start(fields=["ENERGY.Power"]).stream.unusual.memory.days == 42
    assert not live.send(STEP, **{"ENERGY.Power": day(live.time, 2)}).alerts
    live.send(STEP, **{"ENERGY.Power": day(live.time + 12 * HOUR, 1)})
    assert live.alerts[0].departures[0].aspect == "time_of_day"


def test_a_years_export_teaches_how_wild_a_field_is(live):
    """Its two warm spells lie months back, far beyond the six weeks that are usual."""
    times = np.arange(0.0, 360 * DAY, HOUR)
    past = level(360 * DAY, pause=HOUR) + 5 * np.isin(times // (DAY / 2), (200, 400))
    rows = (
        f"{live.wall - 360 * DAY + time:.0f},{value:.2f}\n" for time, value in zip(times, past, strict=True)
    )
    teach(live.start(fields=["temperature"]), "time,temperature\n" + "".join(rows))
    live.start(fields=["temperature"], detector={"window": 500}).send(
        HOUR, temperature=level(DAY, pause=HOUR)
    )
    assert not live.send(HOUR, temperature=level(6 * HOUR, 22, HOUR)).alerts
    assert live.send(HOUR, temperature=level(3 * HOUR, 40, HOUR)).alerts


def test_a_counter_is_learned_by_its_rate_and_a_file_counts_once(live):
    counts = np.cumsum(level(12 * DAY))
    text = states(live.start(fields=["water"]), water=counts)
    for _ in range(2):
        teach(live, text)
    assert live.stream.unusual.memory.days == 10  # the first tells that it counts, and the last is not whole
    assert not live.send(STEP, water=9e6 + counts[:300]).alerts
    assert live.send(STEP, water=9e6 + counts[299] + 5 * counts[:50]).alerts[0].departures[0].counter


@pytest.mark.parametrize("settings", [{}, {"every": "5m"}])
def test_a_file_that_is_far_from_the_present_reading_is_refused(live, settings):
    text = states(live.start(**settings).send(1, temperature=[20.0, -18.0]), temperature=level(3 * DAY))
    with pytest.raises(UserError, match="temperature is now -18, far from the 19"):
        teach(live, text)


def test_hourly_means_do_not_make_live_readings_look_noisy(live):
    rows = (f"{live.wall - HOUR * n:.0f},{20 + np.sin(n / 4) / 10:.4f}\n" for n in range(500, 0, -1))
    teach(live.start(fields=["temperature"]), "time,Temp (°C)\n" + "".join(rows))
    assert not live.send(60, temperature=level(3 * DAY, pause=60)).alerts


@pytest.mark.parametrize(
    ("entities", "problem"),
    [
        ({"humidity": level(3 * DAY)}, "has sensor.humidity, and s watches temperature"),
        ({"a1_temperature": level(3 * DAY), "a2_temperature": level(3 * DAY)}, "could be any of"),
        ({"temperature": level(5 * HOUR)}, "more than a day"),
    ],
)
def test_a_wrong_file_is_refused_with_its_cause(live, entities, problem):
    with pytest.raises(UserError, match=problem):
        teach(live.start(fields=["temperature"]), states(live, **entities))


@pytest.mark.parametrize(("after", "kinds"), [(-18, []), (-9, ["limit"])])
def test_after_a_mute_that_ran_out_in_a_downtime_the_next_reading_decides(live, after, kinds):
    mute(live.start(**FREEZER), 2 * HOUR).send(60, t=[-9] * 60).start(5 * HOUR, **FREEZER).wait(1)
    assert [alert.kind for alert in live.send(60, t=[after] * 9).alerts] == kinds


def test_a_probe_that_was_unplugged_in_a_mute_is_still_missed_later(live):
    def send(minutes, *names):
        return live.send(60, **{name: level(60 * minutes, pause=60) for name in names})

    live.start(fields=["t", "room"])
    mute(send(200, "t", "room"), HOUR)
    send(30, "room")
    send(60, "t", "room")
    assert [alert.kind for alert in send(70, "room").alerts] == ["silent"]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("pause", "calm", "rough"), [(STEP, 2900, 300), (0.1, 900, 400)])
def test_noise_that_was_fine_passes_and_far_more_does_not(live, seed, pause, calm, rough):
    def episode(spread):
        before = len(live.alerts)
        live.send(pause, t=20 + np.concatenate((rng.normal(0, 1, calm), rng.normal(0, spread, rough))))
        return len(live.alerts) - before

    rng = np.random.default_rng(seed)
    live.start()
    assert episode(5)
    answer(live)
    assert (episode(5), episode(5), bool(episode(15))) == (0, 0, True)
