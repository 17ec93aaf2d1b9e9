"""The daemon's speed and size: a real `run` process, mosquitto and pseudo-terminals, beside their peers.

Needs Linux, mosquitto and the `bench` extra. Each measure's method is in its docstring.
"""

from collections.abc import Iterable, Iterator
from pathlib import Path

from benchmarks.daemon import footprint, house, speed, streams
from benchmarks.daemon.stage import staged
from benchmarks.table import Row

MEASURES = {
    measure.__name__: measure
    for measure in (
        speed.mqtt,
        speed.serial,
        house.house,
        footprint.memory,
        footprint.start,
        footprint.idle,
        streams.linear,
        streams.stall,
    )
}


def rows(only: Iterable[str] = MEASURES, checkout: Path | None = None) -> Iterator[Row]:
    with staged(checkout) as stage:
        for name in only:
            yield from MEASURES[name](stage)
