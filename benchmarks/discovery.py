"""The simulated house of 40 devices, watched with nothing but `discover: true`.

Months and faults pass in simulated time, through the site and its problems. Leaks and memory are measured
on the real daemon and mosquitto. Every message of a healthy month is printed to stderr. A simulated month
takes minutes, so `python -m benchmarks --only discovery` has one seed.
"""

import argparse
import contextlib
import itertools
import multiprocessing
import sys
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from statistics import median

from agent.config import load
from agent.daemon import status_socket
from agent.tools.demo.house import SimulatedHouse
from agent.tools.demo.life import DAY, HOUR, MINUTE
from agent.tools.playback.phone import Phone, Received
from benchmarks.daemon.footprint import IMPORTER
from benchmarks.daemon.stage import Stage, packet, resident_bytes, staged
from benchmarks.daemon.streams import LEARNED
from benchmarks.table import Row, show
from tests.rig import Agent, wait_for
from tests.rig.feeding import FedSite
from tests.rig.phone import PhoneService

START = time.mktime((2026, 1, 5, 0, 0, 0, 0, 0, -1))
MONTH = 30 * DAY
SEEDS, MONTHS = (1,), 2
PRIORITIES = "urgent", "normal", "low"
FAULT_AT, FAULT_WAIT = START + 21 * DAY + 3 * HOUR, 3 * DAY
# A message is about a fault if it has one of these words, and the healthy house did not get it.
FAULT_WORDS = {
    "leak": ["under sink"],
    "freezer_warms": ["freezer"],
    "compressor_dies": ["freezer"],
    "battery_dies": ["bedroom"],
    "weak_battery": ["attic"],
    "bridge_dies": ["bridge", "zigbee"],
    "drip": ["water meter"],
}
LEAK_SENSORS = "Under sink", "Laundry floor", "Boiler room floor", "Behind the bath"


class WatchedHouse:
    """The house, an agent that starts cold, and its owner's phone."""

    def __init__(self, seed: int) -> None:
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder, "config.yaml")
            file.write_text("discover: true\n")
            config = load(file)
        self.house = SimulatedHouse(START, seed)
        self._site = FedSite({}, START, config=config)
        self._phone = Phone(self._site)

    def until(self, end: float) -> Iterator[Received]:
        site, phone = self._site, self._phone
        for now, messages in itertools.groupby(self.house.until(end), lambda message: message.time):
            yield from (each for each in phone.wait_until(now, now) if isinstance(each, Received))
            for message in messages:
                site.send(message.topic, message.payload, now == START, now, now)
            list(phone.hear(site.events))
            site.events.clear()


def _text(received: Received) -> str:
    when, message = time.strftime("%a %H:%M", time.localtime(received.time)), received.message
    day = int((received.time - START) // DAY) + 1
    return f"day {day} {when} [{message.priority}] {message.title}: {' / '.join(message.lines)}"


def months(seeds: Iterable[int], count: int) -> Iterator[Row]:
    for seed in seeds:
        watched = WatchedHouse(seed)
        for month in range(1, count + 1):
            found = Counter[str]()
            for received in watched.until(START + month * MONTH):
                found[received.message.priority] += 1
                print(f"seed {seed}, {_text(received)}", file=sys.stderr, flush=True)
            each = ", ".join(f"{found[priority]} {priority}" for priority in PRIORITIES)
            yield Row(f"Phone messages in healthy month {month}, seed {seed}", each, "", str(found.total()))


def _after(watched: WatchedHouse, fault: str | None) -> list[tuple[float, str]]:
    """What the phone gets next. A forked process lives through it, so each fault meets the same past."""
    context = multiprocessing.get_context("fork")
    results = context.SimpleQueue()

    def live() -> None:
        heard = []
        try:
            watched.house.faults |= {fault: FAULT_AT} if fault else {}
            heard += ((each.time, _text(each)) for each in watched.until(FAULT_AT + FAULT_WAIT))
        finally:
            results.put(heard)

    child = context.Process(target=live)
    child.start()
    heard = results.get()
    child.join()
    if child.exitcode:
        raise RuntimeError(f"the simulation of {fault} failed")
    return heard


def faults(seeds: Iterable[int]) -> Iterator[Row]:
    """Each begins at 03:00 on day 22."""
    for seed in seeds:
        watched = WatchedHouse(seed)
        list(watched.until(FAULT_AT - 2 * MINUTE))
        healthy = _after(watched, None)
        for fault, words in FAULT_WORDS.items():
            new = [each for each in _after(watched, fault) if each not in healthy]
            told = [(at, text) for at, text in new if any(word in text.lower() for word in words)]
            for _, text in told:
                print(f"seed {seed}, {fault}, {text}", file=sys.stderr, flush=True)
            result = f"{(told[0][0] - FAULT_AT) / MINUTE:,.0f} min" if told else "not told"
            count = f"{len(told)} messages in {FAULT_WAIT // DAY} days"
            yield Row(f"From `{fault}` to the phone, seed {seed}", count, "", result)


@contextlib.contextmanager
def _daemon(stage: Stage, **config: object) -> Iterator[Agent]:
    """It has heard the announcements and who is available, but no reading."""
    config |= {"discover": True, "mqtt": stage.broker.address}
    cache = {"PYTHONPYCACHEPREFIX": str(stage.folder / "bytecode")}  # which the stage has filled
    agent = Agent(Path(tempfile.mkdtemp(dir=stage.folder)), config, {"PYTHONDONTWRITEBYTECODE": "", **cache})
    announced = [each for each in SimulatedHouse(START).until(START + MINUTE) if each.retained]
    for message in announced:
        if message.topic.endswith(("/config", "/sensors")) or b"online" in message.payload.lower():
            stage.publish(b"\x31" + packet(message.topic, message.payload)[1:])  # retained
    try:
        agent.start().wait_for_log("watching the devices")
        wait_for(lambda: {*LEAK_SENSORS, "Weather station"} <= _streams(agent).keys(), lambda: agent.log)
        time.sleep(2)  # for its subscriptions
        yield agent
    finally:
        agent.kill()


def _streams(ours: Agent) -> dict[str, dict[str, object]]:
    return status_socket.ask(ours.state_dir)["streams"]


def leaks(stage: Stage) -> Iterator[Row]:
    """From the publication to the request at a stand-in for the phone's service, on loopback.

    That includes starting the sender, and drawing its chart if matplotlib is installed.
    """
    for measure, before in ("as its first message", []), ("after it was dry", [b'{"water_leak":false}']):
        with contextlib.closing(PhoneService()) as phone, _daemon(stage, notify=[phone.url]) as ours:
            seconds = []
            stage.publish(packet("zigbee2mqtt/Hall smoke detector", b'{"smoke":true}'))
            phone.wait_for()  # which has cached the bytecode that draws and sends
            for name in LEAK_SENSORS:
                stage.publish(b"".join(packet(f"zigbee2mqtt/{name}", dry) for dry in before))
                time.sleep(6)  # so that no two are gathered into one message
                began = time.perf_counter()
                stage.publish(packet(f"zigbee2mqtt/{name}", b'{"water_leak":true}'))
                wait_for(lambda name=name: f"{name} is wet" in str(phone.messages), lambda: ours.log)
                seconds.append(time.perf_counter() - began)
        spread = f"{min(seconds):.1f} to {max(seconds):.1f} s"
        yield Row(f"From a leak to the phone, {measure}", spread, "", f"{median(seconds):.1f} s")


def memory(stage: Stage) -> Iterator[Row]:
    """RSS once each topic has had enough readings to learn from. A quiet device's week is repeated."""
    readings = defaultdict(list)
    for message in SimulatedHouse(START).until(START + 7 * DAY):
        if not message.retained or (message.topic.endswith("/state") and "bridge" not in message.topic):
            readings[message.topic].append(packet(message.topic, message.payload))
    with stage.peer(IMPORTER) as peer:
        bare = resident_bytes(peer.pid) / 1e6
    with _daemon(stage) as ours:
        for turn in itertools.islice(zip(*map(itertools.cycle, readings.values()), strict=True), 2 * LEARNED):
            stage.publish(b"".join(turn))
            time.sleep(0.02)  # or it is a flood
        time.sleep(5)  # for the checkpoints that follow the warm-up
        states = Counter(each["state"] for each in _streams(ours).values())
        resident = resident_bytes(ours.process.pid) / 1e6
    streams = ", ".join(f"{count} {state}" for state, count in states.most_common())
    peer_text = f"the four imports: {bare:.1f} MB"
    yield Row(
        f"Resident memory; streams: {streams}",
        f"{resident:.1f} MB",
        peer_text,
        f"{resident - bare:.1f} MB over",
    )


MEASURES = "months", "faults", "leaks", "memory"


def rows(only: Iterable[str] = MEASURES, seeds: Iterable[int] = SEEDS, count: int = MONTHS) -> Iterator[Row]:
    if "months" in only:
        yield from months(seeds, count)
    if "faults" in only:
        yield from faults(seeds)
    for measure in leaks, memory:
        if measure.__name__ in only:
            with staged() as stage:
                yield from measure(stage)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.discovery", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=MEASURES, default=MEASURES)
    parser.add_argument("--seeds", nargs="+", type=int, default=SEEDS)
    parser.add_argument("--months", type=int, default=MONTHS)
    args = parser.parse_args()
    show(rows(args.only, args.seeds, args.months))
