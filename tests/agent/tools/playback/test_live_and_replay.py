"""The same bytes and times give the same alerts live and in `replay`, however they are cut into reads."""

import math
import random
from itertools import pairwise

import pytest
import yaml

from agent.alerts.alert import Alert
from agent.config import load
from agent.daemon.scheduler import InputScheduler
from agent.inputs.inbox import Availability, Chunk, Inbox
from agent.tools.playback.play import Playback
from agent.tools.recordings import files
from tests.rig.feeding import FedSite

START, PORT = 1_767_607_200, "/dev/board"
# What a device prints first, its rows, and the fields that may be asked for.
DEVICES = [
    ("temp,mode,door", "{a},auto,shut", ["temp"]),
    ("state;temp;door", "ready;{a};shut", ["temp"]),
    ("temp, mode, door", "{a}, auto, shut", ["temp"]),
    ("temp mode door", "{a} auto shut", ["temp"]),
    ("temp\thum", "{a}\t{b}", ["hum"]),
    ("BME280", "{a}", ["value"]),
    ("Scale", "{a}", ["value"]),
    ("BME280 test", "{a}", ["value"]),
    ("CO2", "{a}", ["CO2"]),
    ("level", "{a}", ["level"]),
    ("MPU6050 Demo", "{a},{b}", ["c1"]),
    ("Booting...", "a:{a},b:{b}", ["a", "b"]),
    ("", '{{"a": {a}, "b": {b}}}', ["a"]),
]
PAYLOADS = ["{a}", '{{"a": {a}, "b": {b}}}', "a={a} b={b}"]


def streams_of(folder, streams):
    path = folder / "config.yaml"
    path.write_text(yaml.safe_dump({"detector": {"window": 10, "partitions": 40}, "streams": streams}))
    return load(str(path)).streams


def rows(rng, shape, count=160):
    levels = (20 + 15 * (n > 110) for n in range(count))
    return [shape.format(a=f"{rng.gauss(x, 1):.2f}", b=f"{rng.gauss(2 * x, 1):.1f}") for x in levels]


def live(streams, turns):
    """`turns` has each moment at which the loop runs, with what has arrived by then."""
    events, inbox = [], Inbox()
    inbox.wakeup.close()
    site = FedSite(streams, START, events=events, online=False)
    scheduler = InputScheduler(inbox, site)
    sources = [Availability(None, True, START), Availability(PORT, True, START)]
    for now, items in [(START, sources), *turns]:
        site.wait(now, now)
        inbox._items += items
        while scheduler.fetch(now):
            site.keep(scheduler.work(math.inf))
        site.wait(now, now)
    return events


def replayed(folder, streams, data, rng, monkeypatch):
    monkeypatch.setattr(files, "_BLOCK", rng.choice([7, 100, 1 << 15]))
    (path := folder / "recording").write_bytes(data)
    return list(Playback(str(path), None, "shed", streams))


def alerts(events, timed=True):
    found = [event for event in events if isinstance(event, Alert)]
    found.sort(key=lambda alert: alert.stream)
    if timed:
        return [(a.stream, a.kind, a.summary, round(a.time, 3)) for a in found]
    return [(a.stream, a.kind, a.summary) for a in found]


@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize("seed", range(len(DEVICES)))
def test_a_port_and_its_recording_give_the_same_alerts(seed, named, tmp_path, monkeypatch):
    rng, (first, shape, fields) = random.Random(2 * seed + named), DEVICES[seed]
    streams = streams_of(tmp_path, {"s": {"serial": PORT} | ({"fields": fields} if named else {})})
    end = rng.choice(["\n", "\r\n", "\r"])
    data = (end.join([first, *rows(rng, shape)]) + end).encode()
    expected = alerts(replayed(tmp_path, streams, data, rng, monkeypatch), timed=False)
    assert expected
    for count in (0, 5, len(data) // 3):
        cuts = [0, *sorted(rng.sample(range(1, len(data)), count)), len(data)]
        turns = [(START, [Chunk(PORT, data[a:b], START, START)]) for a, b in pairwise(cuts)]
        assert alerts(live(streams, turns), timed=False) == expected


@pytest.mark.parametrize("seed", range(12))
def test_topics_and_their_capture_give_the_same_alerts(seed, tmp_path, monkeypatch):
    rng = random.Random(seed)
    settings = rng.choice([{}, {"silent_after": "20s"}, {"cooldown": "30s"}, {"every": "2s"}])
    sources = [
        {"home": {"topic": "home/+"}},
        {"a": {"topic": "home/a"}, "b": {"topic": "home/b"}},
        {"ab": {"topics": {"a": "home/a", "b": "home/b"}}, "c": {"topic": "home/c"}},
    ][seed % 3]
    streams = streams_of(tmp_path, {name: source | settings for name, source in sources.items()})
    stops, messages = "c" if seed % 3 == 2 else rng.choice("ab"), []
    for offset, name in enumerate("abc"):
        time, pause = START + offset / 4, rng.randrange(40, 400)
        for n, row in enumerate(rows(rng, rng.choice(PAYLOADS), 60 if name == stops else 160)):
            messages.append((time, f"home/{name}", row))
            time += 50 if n == pause else 2
    turns = [(t, [(topic, row.encode(), False, t, t)]) for t, topic, row in sorted(messages)]
    expected = alerts(live(streams, turns))
    assert any(kind == "silent" and stream.endswith(stops) for stream, kind, *_ in expected)
    for order in (sorted(messages), messages):  # as captured, and as exported topic by topic
        data = "".join(f"{t:.2f} {topic} {row}\n" for t, topic, row in order).encode()
        assert alerts(replayed(tmp_path, streams, data, rng, monkeypatch)) == expected


def test_a_device_whose_clock_is_behind_is_not_called_silent(tmp_path, monkeypatch):
    streams = streams_of(tmp_path, {"home": {"topic": "home/+", "silent_after": "20s"}})
    data = "".join(f"{START + n} home/a 1\n{START + n - 3600} home/b 1\n" for n in range(100)).encode()
    assert alerts(replayed(tmp_path, streams, data, random.Random(0), monkeypatch)) == []
