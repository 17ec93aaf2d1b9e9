"""Print every table of the reproduction, as Markdown."""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

from benchmarks.paper import claims, comparison
from benchmarks.paper.recordings import DataError, Recording, digits, kinds_of_change, load


def _claims(recordings: dict[str, Recording]) -> None:
    small = [recordings[name] for name in ("S1", "S2", "Well log", "Yahoo-16")]
    s2 = recordings["S2"]
    alone = [
        replace(s2, name=f"S2, field {i + 1} alone", samples=x[:, None]) for i, x in enumerate(s2.samples.T)
    ]
    others = kinds_of_change()
    try:
        others.append(digits())
    except ImportError:
        print("The digits are left out. They need scikit-learn: pip install '.[bench]'", file=sys.stderr)
    claims.report_changes([*small[:2], *alone, *small[2:], *others])
    claims.report_kernels(recordings["S1"])
    claims.report_sensitivity(recordings)


PARTS = {"claims": _claims, "comparison": comparison.report}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    parser.add_argument(
        "folder", type=Path, help="the recordings, laid out as benchmarks/paper/__init__.py says"
    )
    parser.add_argument("--only", choices=PARTS, help="the small recordings, or the slow F1 tables")
    arguments = parser.parse_args()
    try:
        recordings = load(arguments.folder)
    except DataError as error:
        parser.exit(2, f"{error}\nSee benchmarks/paper/__init__.py for the folder's layout.\n")
    for name, part in PARTS.items():
        if arguments.only in (None, name):
            part(recordings)


if __name__ == "__main__":
    main()
