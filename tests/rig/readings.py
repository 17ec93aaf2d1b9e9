"""Seeded readings with a change so plain that any alert rule finds it."""

import random

WINDOW = 20
STEP_AT = 30 * WINDOW
LENGTH = STEP_AT + 10 * WINDOW


def steady(count, pressure=2.1, seed=0):
    noise = random.Random(seed)
    return [
        {"current": round(noise.gauss(3.2, 0.04), 4), "pressure": round(noise.gauss(pressure, 0.05), 4)}
        for _ in range(count)
    ]


def with_step(seed=0):
    """The pressure falls by 20 standard deviations at STEP_AT."""
    return steady(STEP_AT, seed=seed) + steady(LENGTH - STEP_AT, pressure=1.1, seed=seed + 1)


def as_csv(readings):
    """The lines of a table, header first."""
    return [",".join(readings[0]), *(",".join(map(str, reading.values())) for reading in readings)]


def covers(alert, sample=STEP_AT):
    return alert["kind"] == "change" and alert["start"]["sample"] <= sample <= alert["stop"]["sample"]
