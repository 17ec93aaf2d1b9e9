"""Weeks of simulated sensors, as readings for given times in seconds."""

import numpy as np

HOUR, DAY = 3600, 86_400


def room(times, rng):
    """°C: day and night, some weather, and a last digit."""
    hours = np.arange(times[-1] // HOUR + 2)
    weather = np.convolve(rng.normal(0, 0.05, len(hours) + 47), np.ones(48), "valid")
    day = 2 * np.sin(2 * np.pi * times / DAY)
    return (20 + day + np.interp(times / HOUR, hours, weather) + rng.normal(0, 0.05, len(times))).round(1)


def fridge(times, rng, runs=lambda time: 1.0):
    """Watts. `runs` stretches each run, within a cycle of the same length."""
    switches, time = [], 0.0
    while time <= times[-1]:
        run, cycle = rng.uniform(900, 1200), rng.uniform(2900, 3300)
        switches += [time + run * runs(time), time + cycle]
        time += cycle
    on = np.searchsorted(switches, times, "right") % 2 == 0
    return np.where(on, rng.normal(90, 2, len(times)), 1.0).round()


def shop(times, rng):
    """A load that is high from 8 to 18 each day."""
    return np.where((times % DAY >= 8 * HOUR) & (times % DAY < 18 * HOUR), 80, 20) + rng.normal(
        0, 2, len(times)
    )


def water(times, rng):
    """Litres a minute: short draws by day, and none at night."""
    draws = (rng.random(len(times)) < 0.04) & (times % DAY > 7 * HOUR)
    return draws * rng.uniform(2, 12, len(times))
