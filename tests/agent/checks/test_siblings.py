"""A field that parts from those that it has followed, within a stream and across streams."""

import numpy as np
import pytest

from agent.alerts.alert import from_message, to_message
from agent.blocks import Block
from agent.checks.hours import HourlyMeans
from agent.checks.siblings import MOST_OTHERS, Siblings
from agent.config import StreamSettings
from tests.rig.feeding import FedSite, Snapshot
from tests.sensors import DAY, HOUR

EPOCH = 1_800_000_000 // DAY * DAY
ONSET = 25 * DAY
TIMES = np.arange(0.0, 50 * DAY, 1800)


def inverters(count=3):
    """Watts, under one sky whose days differ fivefold."""
    rng = np.random.default_rng(0)
    sun = (
        np.sin(2 * np.pi * (TIMES / DAY - 0.25)).clip(0) * rng.uniform(0.2, 1, 50)[(TIMES // DAY).astype(int)]
    )
    return [(1000 + 100 * n) * sun * rng.normal(1, 0.02, len(TIMES)) for n in range(count)]


def probes(count=3):
    """°C, outdoors."""
    rng = np.random.default_rng(1)
    weather = np.interp(TIMES, np.arange(51) * DAY, rng.normal(20, 4, 51)) + 4 * np.sin(
        2 * np.pi * TIMES / DAY
    )
    return [weather + n + rng.normal(0, 0.1, len(TIMES)) for n in range(count)]


def during(start, days=99):
    return (start <= TIMES) & (start + days * DAY > TIMES)


class Farm:
    """Streams that are fed six hours at a time, with the daemon's ticks between."""

    def __init__(self, readings):
        self.readings, self.time = readings, 0.0
        self.site = FedSite(self.settings())

    def settings(self):
        return {name: StreamSettings(topic=name, alert_on="unusual") for name in self.readings}

    def run(self, until):
        for start in np.arange(self.time, until, 6 * HOUR):
            for name, columns in self.readings.items():
                rows = during(start, 0.25) & np.isfinite(list(columns.values())).any(axis=0)
                if rows.any():
                    own = {field: values[rows] for field, values in columns.items()}
                    self.site.feed(name, Block.of_columns(own, TIMES[rows], EPOCH + TIMES[rows]))
            self.time = start + 6 * HOUR
            for _ in range(3):
                self.site.wait(self.time, EPOCH + self.time)
        return self

    def restart(self):
        self.site = FedSite(self.settings(), self.time, Snapshot(self.site, self.time), self.site.events)
        return self

    @property
    def partings(self):
        return [alert for alert in self.site.alerts if alert.siblings]

    @property
    def open(self):
        return [problem["streams"] for problem in self.site.open_problems(self.time, EPOCH + self.time)]


def together(columns):
    return Farm({"roof": dict(zip("abc", columns, strict=False))})


def apart(columns):
    return Farm({name: {"x": column} for name, column in zip("abc", columns, strict=False)})


def blamed(farm):
    return [alert.named[0] if alert.stream == "roof" else alert.stream for alert in farm.partings]


@pytest.mark.parametrize("layout", [together, apart])
@pytest.mark.parametrize("count", [2, 3])
@pytest.mark.parametrize("which", [0, 1])
def test_an_inverter_at_half_power_is_named_once(layout, count, which):
    columns = inverters(count)
    columns[which] *= np.where(during(ONSET), 0.5, 1)
    farm = layout(columns).run(32 * DAY)
    assert blamed(farm) == ["ab"[which]]
    [alert] = farm.partings
    assert ONSET < alert.time - EPOCH <= ONSET + 1.5 * DAY
    assert (alert.kind, len(alert.siblings)) == ("change", count - 1)
    assert from_message(to_message(alert)).siblings == alert.siblings


def test_the_sentence_names_the_siblings_and_the_usual_share():
    columns = inverters()
    columns[0] *= np.where(during(ONSET), 0.5, 1)
    [alert] = apart(columns).run(27 * DAY).partings
    assert alert.summary == (
        "a: x gave 87% of what it should have over the last day, judging by b and c. "
        "It usually gives 98 to 101%."
    )


@pytest.mark.parametrize("layout", [together, apart])
def test_a_probe_that_reads_off_within_its_own_range_is_named(layout):
    columns = probes()
    columns[2] += 3 * during(ONSET)
    assert blamed(layout(columns).run(30 * DAY)) == ["c"]


@pytest.mark.parametrize("sensors", [inverters, probes])
def test_healthy_siblings_are_quiet(sensors):
    assert apart(sensors()).run(50 * DAY).partings == []


@pytest.mark.parametrize("fate", ["falls silent", "reads zero", "is muted and reads off", "is removed"])
@pytest.mark.parametrize("count", [2, 3])
def test_what_befalls_one_blames_no_other(fate, count):
    columns = inverters(count)
    columns[0] *= np.where(during(ONSET), {"falls silent": np.nan, "reads zero": 0}.get(fate, 0.5), 1)
    farm = apart(columns).run(ONSET)
    if fate == "is removed":
        del farm.readings["a"]
        farm.site.configure("shed", farm.settings(), farm.time)
    elif "muted" in fate:
        farm.site.mute(farm.site.streams["a"], 99 * DAY, farm.time, EPOCH + farm.time)
    assert set(blamed(farm.run(45 * DAY))) <= {"a"}


def test_a_fault_still_gets_through_beside_a_dead_sibling():
    columns = inverters()
    columns[0] *= np.where(during(ONSET), np.nan, 1)
    columns[1] *= np.where(during(ONSET + 3 * DAY), 0.5, 1)
    assert blamed(apart(columns).run(32 * DAY)) == ["b"]


def test_a_repair_ends_the_problem_and_the_same_fault_is_found_again():
    columns = inverters()
    columns[0] *= np.where(during(ONSET, 5) | during(ONSET + 15 * DAY), 0.5, 1)
    farm = apart(columns)
    assert farm.run(ONSET + 4 * DAY).open == [["a"]]
    assert farm.run(ONSET + 8 * DAY).open == []
    assert blamed(farm.run(ONSET + 18 * DAY)) == ["a", "a"]


def test_restarts_lose_no_pairing_and_repeat_no_alert():
    columns = inverters()
    columns[0] *= np.where(during(ONSET), 0.5, 1)
    farm = apart(columns).run(ONSET).restart().run(ONSET + 2 * DAY)
    assert blamed(farm) == ["a"]
    assert blamed(farm.restart().run(ONSET + 6 * DAY)) == ["a"]


def answered(columns):
    columns[0] *= np.where(during(ONSET), 0.7, 1)
    farm = apart(columns).run(ONSET + DAY)
    farm.site.call_fine(from_message(to_message(farm.partings[0])), EPOCH + farm.time)
    return farm.restart()


def test_what_was_called_fine_stays_quiet_and_something_clearly_worse_does_not():
    assert blamed(answered(inverters()).run(50 * DAY)) == ["a"]
    columns = inverters()
    columns[0] *= np.where(during(ONSET + 5 * DAY), 0.5, 1)
    assert blamed(answered(columns).run(ONSET + 7 * DAY)) == ["a", "a"]


def test_fine_can_be_taken_back():
    farm = answered(inverters()).run(ONSET + 3 * DAY)
    assert farm.open == []
    farm.site.undo_fine(farm.partings[0], farm.time, EPOCH + farm.time)
    assert farm.run(ONSET + 4 * DAY).open == [["a"]]
    assert farm.site.streams["a"].unusual.hours.fine == {}


def test_a_step_reads_a_bounded_number_of_fields_however_many_streams_there_are(monkeypatch):
    streams = {f"s{number}": HourlyMeans() for number in range(2000)}
    rows = TIMES < 16 * DAY
    for hours, column in zip(streams.values(), inverters(2000), strict=True):
        hours.add(EPOCH + TIMES[rows], ["x"], column[rows, None])
        hours.compared = (EPOCH + 16 * DAY) // HOUR - 1
    reads, before = [], HourlyMeans.before
    monkeypatch.setattr(HourlyMeans, "before", lambda *args: reads.append(1) or before(*args))
    siblings = Siblings()
    siblings.begin(streams, dict.fromkeys(streams, 3.0), EPOCH + 16 * DAY)
    siblings.go_on(8)
    assert 8 < len(reads) <= 8 * (MOST_OTHERS + 2)
