"""The window that suits a recording's rhythm, and the reason in words."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from agent.config import DetectorSettings
from agent.tools.tuning.pace import Pace
from agent.tools.tuning.rhythm import Rhythm

USUAL = DetectorSettings.window
LEAST = 20  # with fewer samples only large changes show
LONGEST = 1000  # a slower cycle is a swing of the level, which the rule learns
# On simulated waveforms each further cycle found more changes, but each also delays the alert.
CYCLES = 4
DAILY = 12 * 3600  # seconds; one cycle this long is delay enough
MEMORIES = 4  # in a window, so that it holds a few fresh readings
# Windows that the recording should hold, and must. The rule learns for the first five.
AMPLE, FEWEST = 20, 10


@dataclass(frozen=True)
class Window:
    """`switching` is true if it is meant to see each switch of a machine that goes on and off."""

    samples: int
    reason: str
    switching: bool = False

    def cut_to(self, samples: int, why: str) -> "Window":
        return Window(samples, f"{self.reason} That asks for {self.samples}, {why}.", self.switching)


def window_for(fields: Sequence[str], rhythms: Sequence[Rhythm], samples: int, pace: Pace) -> Window:
    """Cycles come first, since a window that shows part of one takes each next part for a change."""
    moving = [(name, each) for name, each in zip(fields, rhythms, strict=True) if each.memory]
    most = samples // FEWEST
    cycles = [(r.period, name) for name, r in moving if r.period and r.period <= min(LONGEST, most)]
    spells = [(r.spells.short, r.spells.cycle, name) for name, r in moving if r.spells]
    swings = [(r.period, name) for name, r in moving if r.period]
    if cycles:
        period, name = max(cycles)
        window = _whole_cycles(f"{name} repeats every {pace.span(period)}", period, samples, pace)
    elif spells:
        short, cycle, name = min(spells)
        if short >= 4 * LEAST:
            reason = (
                f"{name} switches between two levels, and its shorter spells last {pace.span(short)}. "
                "Four windows or more fit in a spell, so each level is seen on its own."
            )
            window = Window(min(short // 4, USUAL), reason, switching=True)
        else:
            # Cycles of uneven length take more of them to look alike.
            size = max(USUAL, min(2 * CYCLES * cycle, LONGEST))
            reason = (
                f"{name} switches on and off about every {pace.span(cycle)}, too quickly to watch each "
                "spell. A window holds several, so what is watched is the switching itself."
            )
            window = Window(size, reason)
    elif swings:
        period, name = max(swings)
        reason = (
            f"{name} swings slowly, once in {pace.span(period)}. The usual window follows such a swing. "
            f"To watch the shape of the swing itself, try window {round(period)} on a dozen swings or more."
        )
        window = Window(USUAL, reason)
    else:
        window = _by_memory(moving, samples, pace)
    if window.samples <= most:
        return window
    return window.cut_to(most, "which this recording is too short to try; record for longer")


def between(window: Window, changes: Sequence[int]) -> Window:
    """Shortened so that four fit between most of these sorted changes, as one alert needs."""
    gaps = sorted(later - earlier for earlier, later in pairwise(changes))
    if not gaps or window.samples <= (most := max(LEAST, gaps[len(gaps) // 2] // 4)):
        return window
    return window.cut_to(most, "but four windows must fit between your changes")


def _whole_cycles(fact: str, period: float, samples: int, pace: Pace) -> Window:
    wanted = 1 if period * (pace.step or 0) >= DAILY else min(CYCLES, int(LONGEST / period))
    count = max(min(wanted, int(samples / AMPLE / period)), math.ceil(0.9 * USUAL / period))
    held = "one whole cycle" if count == 1 else f"{count} whole cycles"
    reason = f"{fact}. A window holds {held}, so healthy windows look alike wherever they start."
    if count < wanted:
        reason += " A longer recording would allow more cycles, which show smaller changes."
    return Window(round(count * period), reason)


def _by_memory(moving: list[tuple[str, Rhythm]], samples: int, pace: Pace) -> Window:
    """By the middle field, so that one sluggish thermometer does not delay every alert."""
    memory, name = sorted((each.memory, name) for name, each in moving)[(len(moving) - 1) // 2]
    if MEMORIES * memory <= USUAL:
        who = name if len(moving) == 1 else "a typical field"
        reason = f"Nothing repeats, and {who} does not wander for long, so a short window will do."
        return Window(USUAL, reason)
    size = max(USUAL, min(MEMORIES * memory, samples // AMPLE))
    reason = (
        f"Nothing repeats, but {name} wanders: its readings stay alike for {pace.span(memory)} or so. "
        "A window should span several times that, or the wandering looks like a change."
    )
    if size < MEMORIES * memory:
        reason += " A longer recording would allow a longer window."
    return Window(size, reason)
