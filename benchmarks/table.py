"""The rows that the speed and memory benchmarks give, and their printing as Markdown."""

from collections.abc import Iterable
from typing import NamedTuple


class Row(NamedTuple):
    measure: str
    ours: str
    peer: str
    result: str
    must: str = ""
    aim: str = ""


def show(rows: Iterable[Row]) -> None:
    """Each row as soon as it is known."""
    print("| Measure | Ours | Peer | Result | Must reach | Aim |\n|---|---|---|---|---|---|", flush=True)
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)
    print()
