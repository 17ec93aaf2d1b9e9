"""Which trial and which α to take: with nothing known, on a healthy recording, or with known changes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from agent.config import DetectorSettings
from agent.tools.tuning.trial import ALPHAS, Trial
from icid_lite.metrics import f1

USUAL = DetectorSettings.alpha
# The lowest α at which simulated steady signals raise nothing. Only known changes can argue for less.
SAFE = 2.0
KEEN = 4.0  # above this, subtle changes are mostly missed
DEAF = 8.0  # above this, plain ones may be
# Each α that may be taken with nothing known, and the one about half as high again that tests it.
_STEPS = {2.0: 3.0, 2.5: 4.0, 3.0: 4.0, 4.0: 6.0}
_BORDERLINE = 0.25  # the share of alerts that such a step may lose; one may always be lost
_CLEARLY = 0.03  # the gain in F1 for which the window that suits the rhythm is given up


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
    return Choice(trial, USUAL, reason)


def for_quiet(trials: Iterable[Trial]) -> Choice:
    """The first trial that is silent at a keen α, with a step to spare. Later ones are then not run."""
    tried, silent = [], []
    for trial in trials:
        tried.append(trial)
        if quiet := [alpha for alpha in ALPHAS if alpha < DEAF and not trial.count(alpha)]:
            lowest = quiet[0]
            alpha = max(SAFE, ALPHAS[ALPHAS.index(lowest) + 1])
            reason = (
                f"The recording is healthy, and raises no alert from {lowest:g} up. This is higher, "
                "to leave room for healthy behaviour that the recording did not catch."
            )
            if alpha > KEEN:
                reason += " At this value small changes are missed; `min_change` may serve you better."
            silent.append(Choice(trial, alpha, reason))
            if alpha <= KEEN:
                break
    if silent:
        return min(silent, key=lambda choice: choice.alpha)
    reason = (
        "No useful value keeps this recording quiet: healthy or not, its behaviour does change. This is "
        "the default. See the alerts below, then drop a field or set `min_change` or `alert_on: unusual`."
    )
    return Choice(tried[0], USUAL, reason)


def for_known(trials: Iterable[Trial], known: Known) -> Choice:
    """The best F1. Among equals, the earlier trial and the α nearest the default."""
    graded: list[tuple[float, Trial, float]] = []
    for trial in trials:
        alpha = max(ALPHAS, key=lambda alpha: (known.grade(trial, alpha), -abs(alpha - USUAL)))
        graded.append((known.grade(trial, alpha) - _CLEARLY * bool(graded), trial, alpha))
    _, trial, alpha = max(graded, key=lambda each: each[0])
    if not (found := known.found(trial, alpha)):
        reason = (
            "No setting that was tried finds any of your changes, so this is the default. Check their times "
            "and the fields. No change can be found in the first few windows, or if it lasts less than two."
        )
        return Choice(trial, USUAL, reason)
    other = trial.count(alpha) - found
    reason = (
        f"It best balances misses and false alerts: it finds {found} of your {len(known.samples)} known "
        f"changes, with {other} other alert{'s' * (other != 1)}. It was picked on this very recording, "
        "so expect somewhat less of the next."
    )
    return Choice(trial, alpha, reason)
