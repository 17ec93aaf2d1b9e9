"""Input taken in blocks and lanes gives each stream just what it would have got message by message."""

import math
import random
import select
import time
from dataclasses import replace

import pytest
import yaml

from agent.alerts.alert import Alert
from agent.checks.change import ChangeCheck
from agent.checks.findings import Score
from agent.config import load
from agent.daemon.scheduler import InputScheduler
from agent.events import StateChange
from agent.formats import Decoder, LineSplitter
from agent.inputs.inbox import ENOUGH, GATHER, QUICK_TURNS, Availability, Chunk, Inbox
from tests.rig.feeding import FedSite, Snapshot

SHAPES = [
    "{a}",
    "{a},{b}",
    "{n};{a};{b}",
    "{a}\t{b}",
    "{a} {b}",
    "a:{a},b:{b}",
    "a: {a} b: {b}",
    '{{"a": {a}, "b": {b}}}',
    '{{"b":{b},"seq":{n},"A":{a},"rssi":-{n}}}',
    '{{"ts": 17{n:08}, "id": "x 12", "in": {{"a": {a}, "list": [{b}, 4]}}}}',
    '{{"k": {n}, "a": {a}}}',
    '{{"t": {a}, "b": {b}, "b": {a}}}',
    '{{"a": {a}, "b": "0"}}',
]
ODD_NUMBERS = "1e999 -0 +5 007 5. .5 1e5 1E-3 1700000000 999999999 1_0 nan -127 0x10 1,5 -".split()
ODD_LINES = ["", "booting", "a,b", "x;y;z", "{", "}", "\0", "1\x002", "9" * 400, '{"c": 1}', "1,2,3,4", "é"]
SETTINGS = [
    {},
    {},
    {"fields": ["a", "value", "c2"]},
    {
        "fields": {
            "a": {"ignore": [-127]},
            "b": {"valid": [0, 90]},
            "value": {"valid": [-5, 50]},
            "c2": {"ignore": [-127]},
        }
    },
    {"fields": {"a": {"rate": True}, "value": {"rate": True}, "b": {}}},
    {"every": "0.02s", "silent_after": "1s"},
    {"silent_after": "1s", "cooldown": "3s"},
]


class Handed(Inbox):
    """Gives the items, with their times, that the test has laid ready."""

    def lay(self, items):
        self._items += items


class Pipeline:
    def __init__(self, folder, streams):
        self.folder, self.events, self.inbox = folder, [], Handed()
        self.inbox.wakeup.close()
        self.site = FedSite({}, events=self.events, online=False)
        self.router, self._splitter = self.site.router, LineSplitter()
        self.scheduler = InputScheduler(self.inbox, self.site)
        self.configure(streams)
        self.work([Availability(None, True, 0.0), Availability("/dev/x", True, 0.0)])

    def configure(self, streams):
        path = self.folder / "config.yaml"
        path.write_text(yaml.safe_dump({"streams": streams}, sort_keys=False))
        self.site.configure("shed", load(str(path)).streams, 0.0)

    def turn(self, seconds=math.inf):
        if worked := self.scheduler.fetch(0.0):
            events = self.scheduler.work(time.monotonic() + seconds)
            self.site.keep(event for event in events if not isinstance(event, Availability))
        return worked

    def work(self, items, seconds=math.inf):
        self.inbox.lay(items)
        while self.turn(seconds):
            pass

    def one_by_one(self, items):
        for item in items:
            if isinstance(item, Chunk):
                for line in self._splitter.feed(item.data):
                    for route in self.router.routes_on(item.port):
                        self.site.keep(
                            self.site.take_all(route, [route.batch([line], [item.now], [item.wall])])
                        )
            else:
                self.site.send(*item)

    def outcome(self, now):
        files = Snapshot(self.site, now).files
        events = [event for event in self.events if not isinstance(event, StateChange)]
        # Which stream's alert gives a problem its id depends on which is served first.
        events = [replace(each, problem="") if isinstance(each, Alert) else each for each in events]
        return {
            name: (
                [event for event in events if event.stream == name and isinstance(event, Score)],
                [event for event in events if event.stream == name and not isinstance(event, Score)],
                files[name],
                stream.silence.deadline,
                self.site.health(name),
            )
            for name, stream in self.site.streams.items()
        }


def texts(rng, count, shape):
    noise, digits = rng.choice([0, 0.003, 0.03]), rng.choice([0, 2, 15])
    for n in range(count):
        if rng.random() < noise / 10:
            shape = rng.choice(SHAPES)
        a, b = (f"{rng.gauss(20 + 15 * (n > 0.8 * count), 1):.{digits}f}" for _ in "ab")
        if rng.random() < noise:
            yield rng.choice(ODD_LINES).encode()
        a = rng.choice(ODD_NUMBERS) if rng.random() < noise else a
        a = "-127" if n % 211 == 210 else a
        yield shape.format(a=a, b=b, n=n if rng.random() > noise else 0).encode()


def test_blocks_give_the_events_counts_and_state_that_single_messages_do(tmp_path, monkeypatch):
    in_blocks, take = [], ChangeCheck.score
    monkeypatch.setattr(
        ChangeCheck, "score", lambda s, rows, n: in_blocks.append(len(rows)) or take(s, rows, n)
    )
    alerts = 0
    for seed in range(16):
        rng = random.Random(seed)
        detector = {
            "window": rng.choice([17, 30]),
            "partitions": 10,
            "rule": rng.choice(["paper", "calibrated"]),
        }
        sources = {
            "port": {"serial": "/dev/x"},
            "exact": {"topic": "t/1"},
            "wild": {"topic": "t/+"},
        }
        streams = {
            name: s | SETTINGS[(seed + 2 * n) % len(SETTINGS)] | {"detector": detector}
            for n, (name, s) in enumerate(sources.items())
        }
        streams["joined"] = {"topics": {"a": "t/1", "b": "t/2"}, "detector": detector | {"window": 200}}
        fast, slow = Pipeline(tmp_path, streams), Pipeline(tmp_path, streams)
        lines, first, second = (texts(rng, 900, SHAPES[(seed + 4 * n) % len(SHAPES)]) for n in range(3))
        feeds, now, rest = {"t/1": first, "t/2": second}, 0.0, b""
        for _ in range(6):
            items = []
            for _ in range(300):
                now += rng.choice([0, 0.001, 0.01])
                topic = rng.choice(list(feeds))
                payload = b"\n".join(next(feeds[topic], b"") for _ in range(1 + 3 * (rng.random() < 0.005)))
                items.append((topic, payload, rng.random() < 0.005, now, 1.8e9 + now))
            for _ in range(2):
                data = rest + b"".join(next(lines, b"") + b"\r\n" for _ in range(75))
                cut = len(data) - rng.randrange(9)
                items.append(Chunk("/dev/x", data[:cut], now, 1.8e9 + now))
                rest = data[cut:]
            fast.work(items, rng.choice([math.inf, 0.0005]))
            slow.one_by_one(items)
            now += rng.choice([0, 0, 2])
            for side in (fast, slow):
                side.site.wait(now, 1.8e9 + now, now)
            for name, outcome in slow.outcome(now).items():
                for ours, theirs in zip(fast.outcome(now)[name], outcome, strict=True):
                    assert ours == theirs, (seed, name)
        alerts += sum(isinstance(event, Alert) and event.kind == "change" for event in fast.events)
    assert sum(n for n in in_blocks if n > 32) > 5000 and max(in_blocks) > 100 and alerts > 16


@pytest.mark.parametrize("shape", SHAPES)
def test_a_run_is_read_as_its_messages_are_whatever_stands_in_it(shape):
    plain = [shape.format(a=n / 4, b=-n, n=n).encode() for n in range(1, 30)]
    odd = [shape.format(a=a, b=b, n=1) for x in ODD_NUMBERS for a, b in ((x, 1), (1, x))] + ODD_LINES
    for text in odd:
        for place in (0, 5, 20):
            decoder, payloads = Decoder(), [*plain[:place], text.encode(), *plain[place:]]
            decoder.decode(plain[0])
            columns = decoder.decode_alike(payloads)
            rows = [[dict(zip(columns, row, strict=True))] for row in zip(*columns.values(), strict=True)]
            assert repr(rows) == repr([decoder.decode(payload) for payload in payloads[: len(rows)]])
            if (
                place == 20
                and "\0" not in text
                and shape not in ("a: {a} b: {b}", '{{"a": {a}, "b": "0"}}', "{a} {b}")
            ):
                assert len(rows) >= place


def messages(topic, count, now=1.0):
    rng = random.Random(topic)
    return [(topic, b"%.3f" % rng.random(), False, now, now) for _ in range(count)]


@pytest.mark.parametrize("together", [False, True], ids=["a sample a message", "all in one message"])
def test_streams_choose_psi_one_to_a_turn_and_after_all_others_are_served(tmp_path, monkeypatch, together):
    from icid_lite._paper import PaperRule

    choices, choose = [], PaperRule._choose
    monkeypatch.setattr(PaperRule, "_choose", lambda s, *a, **k: choices.append(s) or choose(s, *a, **k))
    paper = {"window": 20, "partitions": 10, "rule": "paper", "reselect": 3}
    streams = {f"s{n}": {"topic": "all", "detector": paper} for n in range(5)} | {"other": {"topic": "other"}}
    pipeline, burst = Pipeline(tmp_path, streams), messages("all", 27 * 20)
    if together:
        burst = [("all", b"\n".join(message[1] for message in burst), False, 1.0, 1.0)]
    pipeline.inbox.lay(burst)
    for turn in range(1, 16):
        pipeline.inbox.lay(messages("other", 7))
        pipeline.turn()
        assert (len(choices), pipeline.router.streams["other"].rows.samples) == (turn, 7 * turn)
    pipeline.work([])
    assert len(choices) == 15
    assert sum(isinstance(event, Score) and event.stop == 27 * 20 for event in pipeline.events) == 5


@pytest.fixture
def held_up(tmp_path, monkeypatch):
    """Two streams that each have 100 messages still to take: one has just chosen ψ, and one is about to."""
    monkeypatch.setattr("agent.daemon.scheduler.TURN", math.inf)
    detector = {"window": 20, "partitions": 10, "rule": "paper"}
    streams = {name: {"topic": name, "detector": detector} for name in "ab"}
    pipeline = Pipeline(tmp_path, streams)
    pipeline.inbox.lay(messages("a", 500) + messages("b", 499))
    pipeline.before = time.monotonic()
    pipeline.turn()
    pipeline.streams = streams
    return pipeline


def test_time_does_not_pass_for_streams_while_input_waits(held_up):
    assert held_up.scheduler.backlog and held_up.scheduler.caught_up.now <= held_up.before
    held_up.work([])
    assert held_up.scheduler.caught_up.now >= held_up.before


def test_what_waits_in_lanes_at_the_stop_is_counted_as_dropped(held_up):
    assert held_up.scheduler.abandon() == 200
    assert [stream.dropped for stream in held_up.router.streams.values()] == [100, 100]


def test_what_waits_across_a_reload_goes_to_the_streams_that_are_left(held_up):
    held_up.configure({"b": held_up.streams["b"]})
    held_up.events.clear()
    held_up.work([])
    assert held_up.router.streams["b"].rows.samples == 499
    assert {event.stream for event in held_up.events} == {"b"}


def test_input_gathers_only_in_a_steady_trickle_and_never_for_long_or_in_bulk(monkeypatch):
    inbox, clock = Inbox(), [1000.0]
    monkeypatch.setattr(time, "monotonic", lambda: clock[0])

    def wakes(payload=b"1"):
        inbox.wakeup.clear()
        inbox.put_message("t", payload, False)
        return bool(select.select([inbox.wakeup], [], [], 0)[0])

    woken = [(wakes(), inbox.take())[0] for _ in range(QUICK_TURNS + 5)]
    assert woken == [True] * QUICK_TURNS + [False] * 5
    assert inbox.gathers_until == 1000 + GATHER
    assert wakes(b"1" * ENOUGH)
    inbox.take()
    inbox.take()  # nothing came, so the loop sleeps until it is woken
    assert inbox.gathers_until == math.inf and wakes()
    inbox.wakeup.close()
