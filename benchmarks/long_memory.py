"""What the long memory costs: bytes for each field, and a share of the daemon's work on each message."""

import gc
import json
import time
import tracemalloc
from collections.abc import Iterator
from functools import partial
from statistics import median

import numpy as np

from agent.blocks import Block, Samples
from agent.checks.unusual import UnusualCheck
from agent.config import StreamSettings
from agent.site import Site
from agent.streams.stream import Stream
from benchmarks.table import Row

DAY, ROUNDS, MESSAGES = 86_400, 15, 8000


def rows() -> Iterator[Row]:
    _kept(1, 3)  # so that what is loaded once is not counted
    for fields, days in ((1, 60), (1, 730), (8, 60)):
        kept = f"{_kept(fields, days) / fields / 1000:.0f} kB"
        yield Row(f"Kept for each of {fields} field(s), after {days} days", kept, "", kept, "80 kB")
    for fields, burst, step in ((1, 800, 1e-4), (3, 800, 1e-4), (3, 1, 1.0)):
        ours, bare = zip(*_costs(fields, burst, step), strict=True)
        loss = median(1 - b / a for a, b in zip(ours, bare, strict=True))
        measure = (
            f"JSON of {fields} field(s), {f'in bursts of {burst}' if burst > 1 else 'one message a second'}"
        )
        yield Row(
            measure,
            f"{median(ours):.1f} µs",
            f"without it: {median(bare):.1f} µs",
            f"{loss:.1%} slower",
            "10%",
        )


def _kept(fields: int, days: int) -> int:
    """By tracemalloc, with its buffer. The last 12 days are a new usual, so the former is kept too."""
    times = np.arange(0.0, days * DAY, 600)
    values = np.random.default_rng(0).normal(size=(len(times), fields))
    values[-12 * 144 :] += 50
    block = Block(tuple(map(str, range(fields))), values, times, times)
    tracemalloc.start()
    check = UnusualCheck("s", StreamSettings())
    for start in range(0, len(block), 144):
        check.hours.compared = times[start] // 3600  # as the site does
        list(check.take(Samples("s", rows=block[start : start + 144]), ()))
    gc.collect()
    kept = tracemalloc.get_traced_memory()[0]
    del check
    gc.collect()
    kept -= tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    return kept


def _costs(fields: int, burst: int, step: float) -> Iterator[list[float]]:
    """µs from a message's bytes to its checks, with the long memory and without. The two take turns."""
    sites = [Site(), Site(make_stream=partial(Stream, leave_out=[UnusualCheck]))]
    for site in sites:
        site.configure("bench", {"s": StreamSettings(topic="t")}, 0.0)
    for number in range(ROUNDS):
        values = np.random.default_rng(number).normal(20, 1, (MESSAGES, fields)).round(3).tolist()
        payloads = [json.dumps(dict(zip("abc", row, strict=False))).encode() for row in values]
        times, costs = ((number * MESSAGES + np.arange(MESSAGES)) * step).tolist(), []
        for site in sites:
            [route], began = site.router.routes_for("t"), time.process_time()
            for start in range(0, MESSAGES, burst):
                some = slice(start, start + burst)
                list(site.take_all(route, [route.batch(payloads[some], times[some], times[some])]))
            costs.append(1e6 * (time.process_time() - began) / MESSAGES)
        yield costs
