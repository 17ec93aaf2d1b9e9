"""From one stream's recording to its settings: the rhythm proposes a window, and trials settle the rest."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from agent.alerts.alert import Alert
from agent.config import DetectorSettings, StreamSettings, most_fields
from agent.config.settings import WINDOW
from agent.errors import UserError
from agent.tools import progress
from agent.tools.row_recorder import Segment
from agent.tools.tuning.trials import (
    USUAL_ALPHA,
    Choice,
    Known,
    Trial,
    effort,
    for_known,
    for_quiet,
    plain_run,
    trial,
    unaided,
)
from agent.tools.tuning.window import (
    FEWEST_WINDOWS,
    LEAST_WINDOW,
    Pace,
    Rhythm,
    Window,
    between,
    pace,
    rhythm,
    window_for,
)

BUDGET = 16.0  # of `effort`. The first trial runs whatever it costs.
_FACTORS = (0.5, 2, 0.25, 4)
_OTHER_PSI = (8, 32)


@dataclass(frozen=True)
class Advice:
    """`settings` are the segment's own with the advice taken, and `alerts` what those raise on it."""

    segment: Segment
    pace: Pace
    constant: tuple[str, ...]
    proposed: Window
    tried: tuple[DetectorSettings, ...]
    choice: Choice
    untried: int  # settings left out to save time
    known: Known | None
    settings: StreamSettings
    alerts: list[Alert]


def advise(segment: Segment, changes: Sequence[int] = (), quiet: bool = False) -> Advice:
    """`changes` are rows of the segment. Raises UserError if it holds nothing to tune by."""
    samples = len(segment.rows)
    rhythms, constant = _rhythms(segment)
    timing = pace(segment.times)
    proposed = _affordable(between(window_for(segment.fields, rhythms, samples, timing), changes), segment)
    only_new = segment.settings.alert_on == "new" or (
        segment.settings.alert_on == "all" and proposed.switching and not changes
    )
    known = Known([segment.first + row for row in changes], 2 * proposed.samples) if changes else None
    with progress.bar(f"tuning {segment.name}", samples) as advance:
        first = trial(segment, _detector(segment, proposed.samples), advance)
    # With nothing known, there is nothing to tell other settings apart by.
    others = _others(segment, first.detector, bool(known)) if known or (quiet and not only_new) else []
    plan = _within_budget(segment, first, others, only_new)
    tried = [first.detector]

    with progress.bar(f"comparing {segment.name}", samples * (len(plan) + only_new)) as advance:

        def trials() -> Iterator[Trial]:
            yield first
            for detector in plan:
                tried.append(detector)
                yield trial(segment, detector, advance)

        if known:
            choice = for_known(trials(), known)
        elif only_new:
            reason = "This is the default. Healthy switches alert at any alpha, so their count is no guide."
            choice = Choice(first, USUAL_ALPHA, reason)
        else:
            choice = for_quiet(trials()) if quiet else unaided(first)
        chosen = replace(choice.trial.detector, alpha=choice.alpha)
        settings = replace(segment.settings, detector=chosen, alert_on="new" if only_new else "all")
        alerts = plain_run(segment, settings, advance) if only_new else choice.trial.alerts[choice.alpha]
    untried = len(others) - len(plan) if len(tried) > len(plan) else 0
    return Advice(segment, timing, constant, proposed, tuple(tried), choice, untried, known, settings, alerts)


def _rhythms(segment: Segment) -> tuple[list[Rhythm], tuple[str, ...]]:
    """Each field's rhythm, and the fields that never moved."""
    samples = len(segment.rows)
    least = LEAST_WINDOW * FEWEST_WINDOWS
    if samples < least:
        raise UserError(f"{segment.name}: {samples} samples are too few; record at least {least}")
    rhythms = [rhythm(column) for column in segment.rows.T]
    constant = tuple(name for name, each in zip(segment.fields, rhythms, strict=True) if not each.memory)
    if constant == segment.fields:
        raise UserError(
            f"{segment.name}: all {samples:,} samples are the same, so there is nothing to tune by; "
            "the defaults will alert when it moves and stays moved"
        )
    return rhythms, constant


def _detector(segment: Segment, window: int) -> DetectorSettings:
    own = segment.settings.detector
    return DetectorSettings(window, partitions=own.partitions, seed=own.seed)


def _fits(segment: Segment, detector: DetectorSettings) -> bool:
    return detector.window <= WINDOW.high and most_fields(detector) >= len(segment.fields)


def _affordable(window: Window, segment: Segment) -> Window:
    size = window.samples
    while size >= 2 * WINDOW.low and not _fits(segment, _detector(segment, size)):
        size //= 2
    if size == window.samples:
        return window
    return window.cut_to(size, "which so many fields would make too costly")


def _others(segment: Segment, first: DetectorSettings, with_psi: bool) -> list[DetectorSettings]:
    """The settings to try next, likeliest first."""
    scaled = (max(LEAST_WINDOW, round(first.window * factor)) for factor in _FACTORS)
    sizes = [size for size in dict.fromkeys([DetectorSettings.window, *scaled]) if size != first.window]
    others = [_detector(segment, size) for size in sizes if size * FEWEST_WINDOWS <= len(segment.rows)]
    if with_psi:
        others += [replace(each, psi=psi) for each in (first, *others) for psi in _OTHER_PSI]
    return [each for each in others if _fits(segment, each)]


def _within_budget(
    segment: Segment, first: Trial, others: list[DetectorSettings], rerun: bool
) -> list[DetectorSettings]:
    plan = []
    left = BUDGET - effort(segment, first.detector, first) * (1 + rerun)
    for detector in others:
        if (cost := effort(segment, detector, first)) <= left:
            plan.append(detector)
            left -= cost
    return plan
