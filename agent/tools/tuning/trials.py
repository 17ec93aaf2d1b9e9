"""Tries a window and ψ on a recording at every α, and chooses among such trials.

There are three ways to choose: with nothing known, on a healthy recording, and with known changes.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

from agent.alerts.alert import Alert
from agent.blocks import Floats
from agent.config import DetectorSettings, StreamSettings
from agent.problems.gate import Gate
from agent.tools.row_recorder import Segment
from icid_lite import SPACING, Detector, Interval
from icid_lite.metrics import f1

ALPHAS = (1.0, 1.5, 2.0, 2.5, 3.0, 4.0, 6.0, 8.0, 12.0)
_NEVER = 1e12  # an α at which nothing alerts

Advance = Callable[[float], None]


@dataclass(frozen=True)
class Trial:
    """`alerts` are after `min_change` and `cooldown`, but as if `alert_on` were `all`."""

    detector: DetectorSettings
    alerts: dict[float, list[Alert]]
    changes: int = 0  # at the lowest α, whether or not they alert

    def count(self, alpha: float) -> int:
        return len(self.alerts[alpha])


def trial(segment: Segment, detector: DetectorSettings, advance: Advance) -> Trial:
    settings = replace(segment.settings, detector=detector, alert_on="all")
    changes = sweep(segment.rows, detector, ALPHAS, advance)
    alerts = {alpha: _filtered(segment, settings, changes[alpha]) for alpha in ALPHAS}
    return Trial(detector, alerts, len(changes[ALPHAS[0]]))


def plain_run(segment: Segment, settings: StreamSettings, advance: Advance) -> list[Alert]:
    """The alerts at one α. Unlike a trial, it knows which behaviour was seen before."""
    detector = Detector(**vars(settings.detector))
    window = settings.detector.window
    changes: list[Interval] = []
    for start in range(0, len(segment.rows), window):
        changes += [each for each in detector.feed(segment.rows[start : start + window]) if each.change]
        advance(window)
    return _filtered(segment, settings, changes)


def effort(segment: Segment, detector: DetectorSettings, first: Trial) -> float:
    """About the seconds of a trial on a desktop. A formula, so that every machine gives the same advice."""
    samples, fields = segment.rows.shape
    cells = 1.7 if detector.psi == 32 else 1.0
    changes = first.changes * max(1.0, first.detector.window / detector.window)
    return float(samples * (4e-4 / detector.window + 6e-6 * fields * cells) + changes * 2e-3 * (1 + fields))


def _filtered(segment: Segment, settings: StreamSettings, changes: list[Interval]) -> list[Alert]:
    gate = Gate("", segment.name, settings)
    return [alert for each in changes if (alert := segment.alert(gate, each, each.stop - 1))]


def sweep(
    rows: Floats,
    settings: DetectorSettings,
    alphas: Sequence[float],
    advance: Advance = lambda samples: None,
) -> dict[float, list[Interval]]:
    """For each α, the intervals that bring a change. Their thresholds and `seen_before` mean nothing.

    This costs little more than one run. It rests on three things that docs/method.md says of the calibrated
    rule: nothing learned depends on α, a threshold grows no faster than α, and alerts keep SPACING intervals
    apart. So one scout runs at an α that never alerts, and only the intervals that might alert are judged
    again, from the scout's state.
    """
    window = settings.window
    scout, judge = (
        Detector(window, settings.psi, _NEVER, "calibrated", settings.partitions, settings.seed)
        for _ in range(2)
    )
    changes: dict[float, list[Interval]] = {alpha: [] for alpha in alphas}
    for stop in range(window, len(rows) + 1, window):
        samples = rows[stop - window : stop]
        state = scout.export()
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


USUAL_ALPHA = DetectorSettings.alpha
# The lowest α at which simulated steady signals raise nothing. Only known changes can argue for less.
SAFE_ALPHA = 2.0
KEEN_ALPHA = 4.0  # above this, subtle changes are mostly missed
DEAF_ALPHA = 8.0  # above this, plain ones may be
# Each α that may be taken with nothing known, and the one about half as high again that tests it.
_STEPS = {2.0: 3.0, 2.5: 4.0, 3.0: 4.0, 4.0: 6.0}
_BORDERLINE = 0.25  # the share of alerts that such a step may lose; one may always be lost
_CLEAR_GAIN = 0.03  # the gain in F1 for which the window that suits the rhythm is given up


@dataclass(frozen=True)
class Choice:
    trial: Trial
    alpha: float
    reason: str


@dataclass(frozen=True)
class Known:
    """Changes by the stream's sample numbers. Every trial has the same margin, whatever its window."""

    samples: Sequence[int]
    margin: int

    def grade(self, trial: Trial, alpha: float) -> float:
        return f1([alert.at.sample for alert in trial.alerts[alpha]], self.samples, self.margin)

    def found(self, trial: Trial, alpha: float) -> int:
        return round(self.grade(trial, alpha) * (trial.count(alpha) + len(self.samples)) / 2)


def unaided(trial: Trial) -> Choice:
    """Alerts from noise thin out quickly as α rises, and those from real changes do not."""
    for alpha, higher in _STEPS.items():
        count, left = trial.count(alpha), trial.count(higher)
        if not count:
            reason = (
                f"Nothing in the recording alerts at {alpha:g}, so there is no need to be less sensitive. "
                "That says nothing of how well a fault would show."
            )
            return Choice(trial, alpha, reason)
        if count - left <= max(1, _BORDERLINE * count):
            trend = f"stays at {count}" if count == left else f"goes only from {count} to {left}"
            reason = (
                f"Alerts that come from noise thin out quickly as alpha rises. From {alpha:g} to {higher:g} "
                f"the count {trend}, so noise adds few here, if any. If some of them mean "
                "nothing to you, take a higher row of the table."
            )
            return Choice(trial, alpha, reason)
    reason = (
        "The count falls steadily as alpha rises, so the recording holds changes of every size and singles "
        "out no value. This is the default; take the row with as many alerts as you would want."
    )
    return Choice(trial, USUAL_ALPHA, reason)


def for_quiet(trials: Iterable[Trial]) -> Choice:
    """The first trial that is silent at a keen α, with a step to spare. Later ones are then not run."""
    tried, silent = [], []
    for trial in trials:
        tried.append(trial)
        if quiet := [alpha for alpha in ALPHAS if alpha < DEAF_ALPHA and not trial.count(alpha)]:
            lowest = quiet[0]
            alpha = max(SAFE_ALPHA, ALPHAS[ALPHAS.index(lowest) + 1])
            reason = (
                f"The recording is healthy, and raises no alert from {lowest:g} up. This is higher, "
                "to leave room for healthy behaviour that the recording did not catch."
            )
            if alpha > KEEN_ALPHA:
                reason += " At this value small changes are missed; `min_change` may serve you better."
            silent.append(Choice(trial, alpha, reason))
            if alpha <= KEEN_ALPHA:
                break
    if silent:
        return min(silent, key=lambda choice: choice.alpha)
    reason = (
        "No useful value keeps this recording quiet: healthy or not, its behaviour does change. This is "
        "the default. See the alerts below, then drop a field or set `min_change` or `alert_on: unusual`."
    )
    return Choice(tried[0], USUAL_ALPHA, reason)


def for_known(trials: Iterable[Trial], known: Known) -> Choice:
    """The best F1. Among equals, the earlier trial and the α nearest the default."""
    graded: list[tuple[float, Trial, float]] = []
    for trial in trials:
        alpha = max(ALPHAS, key=lambda alpha: (known.grade(trial, alpha), -abs(alpha - USUAL_ALPHA)))
        handicap = _CLEAR_GAIN if graded else 0.0
        graded.append((known.grade(trial, alpha) - handicap, trial, alpha))
    _, trial, alpha = max(graded, key=lambda each: each[0])
    if not (found := known.found(trial, alpha)):
        reason = (
            "No setting that was tried finds any of your changes, so this is the default. Check their times "
            "and the fields. No change can be found in the first few windows, or if it lasts less than two."
        )
        return Choice(trial, USUAL_ALPHA, reason)
    other = trial.count(alpha) - found
    reason = (
        f"It best balances misses and false alerts: it finds {found} of your {len(known.samples)} known "
        f"changes, with {other} other alert{'s' * (other != 1)}. It was picked on this very recording, "
        "so expect somewhat less of the next."
    )
    return Choice(trial, alpha, reason)
