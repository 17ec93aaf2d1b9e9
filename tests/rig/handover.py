"""State saved on one platform goes on with the same alerts on another. `scripts/test-handover` runs this.

    python -m tests.rig.handover save FOLDER       stops halfway, saves, and notes how it would go on
    python -m tests.rig.handover resume FOLDER...  goes on from each, and compares

Scores are not compared: rounding differs between platforms. The largest difference is shown.
"""

import json
import platform
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

from agent.alerts.alert import Alert
from icid_lite import Detector
from tests import signals
from tests.agent.store.test_state_folder import Run

WINDOW = 20
DETECTORS = [(rule, fields) for rule in ("calibrated", "paper") for fields in (1, 3)]
# The agent's streams step up, are saved in mid-interval, and step back.
STEP_AT, SAVED_AT, END = 200, 305, 400


def save(folder):
    folder.mkdir(parents=True)
    expected = {}
    for rule, fields in DETECTORS:
        rng = np.random.default_rng(fields)
        power, _ = signals.fridge(rng, WINDOW, [2, 120] * 7 + [2, 160], 1)
        samples = np.c_[power, rng.normal(size=len(power)), rng.integers(0, 5, len(power))][:, :fields]
        first, rest = np.split(samples, [len(samples) // 2])
        detector = Detector(WINDOW, alpha=2, rule=rule)
        detector.feed(first)
        np.savez(folder / f"{rule}-{fields}.npz", rest=rest, **detector.export())
        expected[f"{rule}-{fields}"] = _of_detector(detector.feed(rest))
    Run(folder / "state").feed(0, SAVED_AT, STEP_AT).stop()
    with tempfile.TemporaryDirectory() as scratch:
        unbroken = Run(Path(scratch)).feed(0, SAVED_AT, STEP_AT)
        unbroken.events.clear()
        unbroken.boot += SAVED_AT
        expected["agent"] = _of_agent(unbroken.feed(SAVED_AT, END).stop())
    (folder / "expected.json").write_text(json.dumps(expected))


def resume(folder):
    """Whether every alert is the one that was expected."""
    found = {}
    for rule, fields in DETECTORS:
        detector = Detector(WINDOW, alpha=2, rule=rule)
        with np.load(folder / f"{rule}-{fields}.npz") as state:
            detector.restore(state)
            found[f"{rule}-{fields}"] = _of_detector(detector.feed(state["rest"]))
    with tempfile.TemporaryDirectory() as scratch:
        copy = shutil.copytree(folder / "state", Path(scratch) / "state")
        found["agent"] = _of_agent(Run(copy).feed(SAVED_AT, END).stop())
    same, count, gap = True, 0, 0.0
    for name, (alerts, scores) in json.loads((folder / "expected.json").read_text()).items():
        if not alerts or found[name][0] != alerts or len(found[name][1]) != len(scores):
            print(f"  from {folder.name}: {name} gave {found[name][0]}, and should give {alerts}")
            same = False
        else:
            count, gap = count + len(alerts), max(gap, np.abs(np.subtract(found[name][1], scores)).max())
    print(f"  from {folder.name}: {count} alerts the same, scores within {gap:.1g}")
    return same


def _of_detector(intervals):
    changes = [(interval.stop, interval.change) for interval in intervals if interval.change]
    alerts = [
        [known, c.start, c.at, c.stop, c.seen_before, [[move.field, move.how] for move in c.moves]]
        for known, c in changes
    ]
    return alerts, [interval.score for interval in intervals]


def _of_agent(events):
    alerts = [
        [event.time, event.start.sample, event.at.sample, event.stop.sample, event.seen_before, event.summary]
        for event in events
        if isinstance(event, Alert)
    ]
    return alerts, [event.score for event in events]


if __name__ == "__main__":
    verb, *folders = sys.argv[1:]
    print(f"{verb} on {platform.machine()}, Python {platform.python_version()}, NumPy {np.__version__}")
    if verb == "save":
        save(Path(*folders))
    else:
        sys.exit([resume(Path(folder)) for folder in folders].count(False) > 0)
