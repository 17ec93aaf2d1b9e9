"""One window and ψ tried on a recording: the alerts that it raises at each α."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from agent.alerts.alert import Alert
from agent.alerts.maker import AlertMaker
from agent.config import DetectorSettings, StreamSettings
from agent.tools.row_recorder import Segment
from agent.tools.tuning.sweep import sweep
from icid_lite import Detector, Interval

ALPHAS = (1.0, 1.5, 2.0, 2.5, 3.0, 4.0, 6.0, 8.0, 12.0)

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
    detector, window = Detector(**vars(settings.detector)), settings.detector.window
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
    maker = AlertMaker("", segment.name, settings)
    return [alert for each in changes if (alert := segment.alert(maker, each, each.stop - 1))]
