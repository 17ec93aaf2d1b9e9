"""`replay` of a long recording, beside the least that a script of one's own would do."""

import os
import resource
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.table import Row
from benchmarks.timing import spell

ROWS, ROUNDS = 500_000, 5
# ICID_PEER_PATH may name another checkout, whose detector the script then uses.
SCRIPT = "import sys, pandas, icid_lite; icid_lite.Detector().feed(pandas.read_csv(sys.argv[1])['value'])"


def rows() -> Iterator[Row]:
    """Whole processes, in turns. The result is the median of the rounds' ratios of processor time."""
    times = (np.datetime64("2026-01-01T00:00:00") + np.arange(ROWS) * 10).astype(str)
    values = np.random.default_rng(0).normal(20, 1, ROWS)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "sensor.csv")
        path.write_text("time,value\n" + "".join(map("{},{:.3f}\n".format, times, values)))
        pairs = [
            (_seconds(["-m", "agent", "replay", path], "."), _seconds(["-c", SCRIPT, path], _peer_path()))
            for _ in range(ROUNDS)
        ]
    ours, theirs = (spell(median(each)) for each in zip(*pairs, strict=True))
    ratio = f"{median(a / b for a, b in pairs):.2f}× as long"
    yield Row(f"`replay` of {ROWS:,} timed rows", ours, f"pandas and the detector: {theirs}", ratio, "1.3×")


def _peer_path() -> str:
    return os.environ.get("ICID_PEER_PATH", ".")


def _seconds(arguments: list[object], folder: str) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([sys.executable, *map(str, arguments)], cwd=folder, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
