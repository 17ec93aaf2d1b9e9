"""The changes that the calibrated rule reports at each of several α, for little more than one run.

It rests on three things that docs/method.md says of the rule: nothing learned depends on α, a threshold
grows no faster than α, and alerts keep SPACING intervals apart. So one scout runs at an α that never
alerts, and only the intervals that might alert are judged again, from the scout's state.
"""

from collections.abc import Callable, Sequence

from agent.blocks import Floats
from agent.config import DetectorSettings
from icid_lite import SPACING, Detector, Interval

_NEVER = 1e12


def sweep(
    rows: Floats,
    settings: DetectorSettings,
    alphas: Sequence[float],
    advance: Callable[[float], None] = lambda samples: None,
) -> dict[float, list[Interval]]:
    """For each α, the intervals that bring a change. Their thresholds and `seen_before` mean nothing."""
    window = settings.window
    scout, judge = (
        Detector(window, settings.psi, _NEVER, "calibrated", settings.partitions, settings.seed)
        for _ in range(2)
    )
    changes: dict[float, list[Interval]] = {alpha: [] for alpha in alphas}
    for stop in range(window, len(rows) + 1, window):
        samples, state = rows[stop - window : stop], scout.export()
        [scouted] = scout.feed(samples)
        advance(window)
        if not scouted.score or not scouted.threshold:
            continue
        highest = 1.001 * _NEVER * scouted.score / scouted.threshold
        free = [a for a, found in changes.items() if not found or stop - found[-1].stop >= SPACING * window]
        verdict = scouted
        for alpha in sorted((alpha for alpha in free if alpha < highest), reverse=True):
            if verdict.change is None:  # what alerts at one α does at every lower one
                judge.restore(state)
                judge.alpha = alpha
                [verdict] = judge.feed(samples)
            if verdict.change is not None:
                changes[alpha].append(verdict)
            elif (verdict.score or 0.0) > (verdict.threshold or 0.0):
                break  # held back after a change, whatever α is
    return changes
