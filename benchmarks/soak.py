"""The long runs behind docs/method.md. Exits 1 if an alert is lost or made up, or a limit is passed."""

import argparse
import contextlib
import random
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
import yaml

from agent.alerts.alert import Alert
from agent.config import load
from agent.events import StateChange
from agent.inputs.inbox import Inbox
from agent.mqtt.link import BrokerLink
from agent.outputs.mqtt import MqttOutput
from agent.store.checkpoints import Checkpoints
from agent.store.state import State
from tests.rig import Agent, Broker, Subscriber, Terminal, pump
from tests.rig.crashes import raised
from tests.rig.faults import resident_megabytes
from tests.rig.feeding import FedSite
from tests.rig.soak.plan import plan
from tests.rig.soak.rounds import play

MEMORY_WINDOW = 500
REGIME = 100_000  # samples between changes in the memory run, so that alerts take part in it
MOST_GROWTH = 1.1
DAY, BLOCK, QUIET_STREAMS, MOST_BYTES = 86400, 4096, 10, 10_000_000


def faults(folder, args):
    rounds, began = plan(args.rounds, args.seed), time.monotonic()

    def progress(number):
        if number % 50 == 0:
            print(f"round {number} after {time.monotonic() - began:.0f} s", file=sys.stderr, flush=True)

    outcome = play(folder, rounds, args.seed, progress)
    print(f"faults: {len(rounds):,} rounds with seed {args.seed} in {time.monotonic() - began:.0f} s")
    for fault, count in sorted(Counter(fault for turn in rounds for fault in turn.faults).items()):
        print(f"  {fault:<36}{count:>8}")
    shed, barn = outcome.verdicts.values()
    print(f"  {'alerts':<36}{'killed, 3.1.1':>16}{'never killed, 5':>18}")
    for name in shed.totals:
        print(f"  {name:<36}{shed.totals[name]:>16}{barn.totals[name]:>18}")
    sizes = outcome.megabytes
    early = len(sizes) // 10
    print(
        f"  never killed: {sizes[early]:.1f} MB resident after round {early + 1}, "
        f"{sizes[len(sizes) // 2]:.1f} MB halfway, {sizes[-1]:.1f} MB at the end (most {max(sizes):.1f})"
    )
    for agent, verdict in outcome.verdicts.items():
        for name, cases in verdict.failures.items():
            shown = f"{len(cases)}, such as {cases[:2]}" if isinstance(cases, list) else cases
            print(f"  FAILED, {agent}: {name}: {shown}")
    if kept := not shed.failures and not barn.failures:
        print("  no other alert was missing, and none was made up, altered or out of order")
    return kept and sizes[-1] <= MOST_GROWTH * sizes[early]


def memory(folder, args):
    noise = np.random.default_rng(args.seed)
    with contextlib.ExitStack() as stack:
        broker = stack.enter_context(contextlib.closing(Broker(folder / "broker"))).start()
        listener = stack.enter_context(contextlib.closing(Subscriber(broker)))
        sensor = Terminal(folder / "tty").plug()
        stack.callback(sensor.unplug)
        stream = pump.stream(sensor, window=MEMORY_WINDOW)
        agent = Agent(folder / "agent", {"mqtt": broker.address, "streams": {"pump": stream}})
        stack.callback(agent.kill)
        agent.start()
        pump.wait_until_ready(listener)
        idle, sizes, sent = resident_megabytes(agent), [], 0
        sensor.write("current,pressure\n")
        while sent < args.samples:
            rows = noise.normal((3.2, noise.uniform(1, 50)), 0.05, (REGIME, 2))
            sensor.write("%.3f,%.3f\n" * REGIME % tuple(rows.ravel().tolist()))
            sent += REGIME
            pump.wait_until_scored(listener, sent)
            listener.forget()
            sizes.append(resident_megabytes(agent))
        assert agent.stop() == 0
    print(
        f"memory: {idle:.1f} MB resident before any sample, {sizes[0]:.1f} MB after {REGIME:,}, "
        f"{sizes[len(sizes) // 10]:.1f} MB after {(len(sizes) // 10 + 1) * REGIME:,}, "
        f"{sizes[-1]:.1f} MB after {sent:,} (most {max(sizes):.1f}); {len(raised(agent))} alerts"
    )
    return sizes[-1] <= MOST_GROWTH * sizes[0]


def disk(folder, args):
    """The daemon's own streams and store, wired as its loop wires them, on a clock that is a counter."""
    streams = {f"s{number}": {"topic": f"sensors/{number}"} for number in range(QUIET_STREAMS)}
    (folder / "config.yaml").write_text(yaml.safe_dump({"state_dir": str(folder / "s"), "streams": streams}))
    config = load(str(folder / "config.yaml"))
    state, blocks, noise = State(config.state_dir), [], random.Random(args.seed)
    publisher = MqttOutput(config.name, BrokerLink(config.mqtt, config.name, Inbox(), state), state)
    write = state.folder.write

    def counted(files):
        blocks.extend(-(-len(data) // BLOCK) for data in files.values())
        return write(files)

    def on_event(event):
        if isinstance(event, Alert):
            state.outbox.add(event, ["mqtt"])
        if isinstance(event, StateChange) and event.learned:
            checkpoints.soon(event.stream)

    state.folder.write, checkpoints = counted, Checkpoints(state.folder)
    site = FedSite(config.streams, store=checkpoints)
    for now in map(float, range(DAY)):
        for stream in streams.values():
            values = noise.gauss(3.2, 0.04), noise.gauss(2.1, 0.05), noise.gauss(40, 0.2)
            site.send(stream["topic"], b"%.3f,%.3f,%.2f" % values, False, now, now)
        site.wait(now, now)
        while site.events:
            on_event(site.events.pop(0))
        publisher.refresh(site.settings, site.healths(everything=False), now, at_once=False)
        state.tend(publisher.on_broker(), now, last=now == DAY - 1)
        checkpoints.write_due(site, now)
        checkpoints.write_problems(site.problems, now, now)
        checkpoints.write_urgent(site, now)
    checkpoints.write_all(site, DAY, DAY)
    assert [stream.rows.samples for stream in site.streams.values()] == [DAY] * QUIET_STREAMS
    assert state.folder.error is None, state.folder.error
    print(
        f"disk: {sum(blocks) * BLOCK / 1e6:.2f} MB in {len(blocks)} writes, in the first day of "
        f"{QUIET_STREAMS} quiet streams of 3 fields at 1 Hz; {len(state.outbox)} alerts"
    )
    return sum(blocks) * BLOCK < MOST_BYTES


PARTS = {part.__name__: part for part in (faults, memory, disk)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PARTS, help="run one part")
    parser.add_argument("--rounds", type=int, default=1000, help="of faults (default: 1,000)")
    parser.add_argument("--samples", type=int, default=10_000_000, help="for memory (default: ten million)")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    failed = []
    for name in [args.only] if args.only else PARTS:
        with tempfile.TemporaryDirectory(prefix="icid-soak-") as folder:
            if not PARTS[name](Path(folder), args):
                failed.append(name)
    sys.exit(f"failed: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
