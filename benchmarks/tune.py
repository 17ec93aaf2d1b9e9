"""Whether `tune` beats the defaults without seeing the labels, and how long it takes.

An alert matches one change, from one window before it to four after. That favours long windows, so compare
the rows at the same margin.

python -m benchmarks.tune DATA     # DATA holds tssb/*.txt, and changes.json: {"tssb/NAME.txt": [samples]}
python -m benchmarks.tune --speed
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from agent.blocks import Samples
from agent.config import StreamSettings
from agent.tools.playback.play import Playback
from agent.tools.playback.stream import unscored
from agent.tools.row_recorder import RowRecorder
from agent.tools.tuning.advice import advise
from icid_lite import Detector


def alert_times(samples, window, alpha=3.0, psi="auto"):
    return [each.stop for each in Detector(window, psi, alpha).feed(samples) if each.change]


def matches(times, changes, window):
    """An alert matches one change, from one window before it to four after."""
    left = list(times)
    for change in changes:
        if near := [time for time in left if change - window < time <= change + 4 * window]:
            left.remove(near[0])
    return len(times) - len(left)


def contenders(path):
    """The window by length, and each contender's window and alert times. No label is read here."""
    settings, rows = StreamSettings(), RowRecorder()
    for event in Playback(str(path), None, "benchmark", {path.stem: settings}, unscored):
        if isinstance(event, Samples):
            rows.observe(event, settings)
    [segment] = rows.segments
    samples, advice = segment.rows, advise(segment)
    tuned, by_length = advice.settings.detector, max(50, len(samples) // 40)
    window = tuned.window
    return by_length, {
        "Defaults": (50, alert_times(samples, 50)),
        "Defaults, α = 2": (50, alert_times(samples, 50, 2)),
        "w by length": (by_length, alert_times(samples, by_length)),
        "w by length, α = 2": (by_length, alert_times(samples, by_length, 2)),
        "`tune`": (window, alert_times(samples, window, tuned.alpha, tuned.psi)),
        "Its w alone": (window, alert_times(samples, window)),
        "A timer, every 5 of its w": (window, list(range(5 * window, len(samples), 5 * window))),
    }


def pooled_f1(counts):
    """Of (..., recordings, 3): matches, alerts and changes."""
    matched, alerts, changes = np.moveaxis(counts.sum(axis=-2), -1, 0)
    return 2 * matched / (alerts + changes)


def quality(folder):
    labels = json.loads((folder / "changes.json").read_text())
    tallies = {}
    for name, changes in labels.items():
        if name.startswith("tssb/"):
            by_length, found = contenders(folder / name)
            for title, (window, times) in found.items():
                both = [(matches(times, changes, w), len(times), len(changes)) for w in (window, by_length)]
                tallies.setdefault(title, []).append(both)
    counts = {title: np.array(rows).transpose(1, 0, 2) for title, rows in tallies.items()}
    _, recordings, _ = counts["`tune`"].shape
    print(f"{recordings} recordings, {counts['`tune`'][0, :, 2].sum()} changes\n")
    print("| Settings | Alerts | F1, own w | F1, same margin | `tune`'s lead at the same margin, 95% range |")
    print("|---|---|---|---|---|")
    draws = np.random.default_rng(0).integers(recordings, size=(2000, recordings))
    for title, each in counts.items():
        own, same = pooled_f1(each)
        leads = pooled_f1(counts["`tune`"][1][draws]) - pooled_f1(each[1][draws])
        lead = "" if title == "`tune`" else "{:+.2f} to {:+.2f}".format(*np.quantile(leads, [0.025, 0.975]))
        print(f"| {title} | {each[0, :, 1].sum()} | {own:.3f} | {same:.3f} | {lead} |")


def cpu_seconds(*arguments):
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([sys.executable, "-m", "agent", *map(str, arguments)], check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def speed(samples=100_000):
    """The whole command, on noise whose level steps 40 times."""
    rng = np.random.default_rng(0)
    changes = np.sort(rng.choice(samples, 40, replace=False))
    print("| Fields | `replay` | `tune` | `--quiet` | `--changes` |\n|---|---|---|---|---|")
    for fields in (1, 8):
        levels = rng.normal(scale=3, size=(41, fields))[changes.searchsorted(np.arange(samples), "right")]
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "steps.csv")
            np.savetxt(path, levels + rng.normal(size=levels.shape), "%.3f", ",")
            runs = (
                ["replay"],
                ["tune"],
                ["tune", "--quiet"],
                ["tune", "--changes", ",".join(map(str, changes))],
            )
            print(f"| {fields} |", *(f"{cpu_seconds(*run, path):.1f} s |" for run in runs), flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", nargs="?", type=Path)
    parser.add_argument("--speed", action="store_true", help="time the command on 100,000 samples")
    args = parser.parse_args()
    if not args.speed and not (args.data and (args.data / "changes.json").is_file()):
        parser.error("give a data folder that holds changes.json, or --speed")
    if args.data:
        quality(args.data)
    if args.speed:
        speed()


if __name__ == "__main__":
    main()
