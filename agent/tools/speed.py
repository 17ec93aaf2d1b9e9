"""How many samples a second this machine can take for one kind of stream, on simulated noise."""

import json
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from agent.checks.findings import Score
from agent.config import DetectorSettings, FieldSettings, StreamSettings
from agent.site import Site
from agent.streams.decoding import LONGEST_RUN
from icid_lite import Detector, cost

MESSAGES = 1000  # that the simulated stream draws from


@dataclass(frozen=True)
class Speed:
    """Samples per second of CPU time: scored only, and read from bursts of JSON messages too."""

    scored: float
    whole: float


def measure(settings: DetectorSettings, fields: int, seconds: float) -> Speed:
    rng, window = np.random.default_rng(0), settings.window
    # Enough for either rule to fill its buffer and choose ψ, after which an interval's cost is steady.
    warm_up = cost(window, settings.psi, settings.rule, settings.partitions, fields).samples // window + 2
    detector = Detector(**vars(settings))
    scored = _rate(lambda: detector.feed(rng.normal(size=(window, fields))), warm_up, seconds / 2)

    names = [f"sensor{number}" for number in range(fields)]
    rows = rng.normal(20, 1, (MESSAGES, fields)).round(3).tolist()
    payloads = [json.dumps(dict(zip(names, row, strict=True))).encode() for row in rows]
    stream = StreamSettings(topic="bench", fields=dict.fromkeys(names, FieldSettings()), detector=settings)
    scores = 0

    site = Site()
    site.configure("bench", {"bench": stream}, time.monotonic())
    site.router.set_available(None, True, time.monotonic())
    [route], at_once = site.router.routes_for("bench"), max(1, LONGEST_RUN // window)

    def burst() -> None:
        nonlocal scores
        picked = [payloads[pick] for pick in rng.integers(MESSAGES, size=at_once * window).tolist()]
        batch = route.batch(picked, [time.monotonic()] * len(picked), [time.time()] * len(picked))
        scores += sum(isinstance(event, Score) for event in site.take_all(route, [batch]))

    whole = at_once * _rate(burst, -(-warm_up // at_once), seconds / 2)
    if not scores:
        raise RuntimeError("the simulated stream was never scored")
    return Speed(window * scored, window * whole)


def _rate(step: Callable[[], object], warm_up: int, seconds: float) -> float:
    for _ in range(warm_up):
        step()
    steps, start = 0, time.process_time()
    while (spent := time.process_time() - start) < seconds:
        step()
        steps += 1
    return steps / spent
