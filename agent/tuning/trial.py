"""One window and ψ tried on a recording: the alerts that it raises at each α."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from agent.config import DetectorSettings, StreamSettings
from agent.events import Alert, Event
from agent.streams.tape import Tape
from agent.streams.watch import Watch
from agent.tuning.sweep import sweep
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


def trial(tape: Tape, detector: DetectorSettings, advance: Advance) -> Trial:
    settings = replace(tape.settings, detector=detector, alert_on="all")
    changes = sweep(tape.rows, detector, ALPHAS, advance)
    alerts = {alpha: _gated(tape, settings, changes[alpha]) for alpha in ALPHAS}
    return Trial(detector, alerts, len(changes[ALPHAS[0]]))


def plain_run(tape: Tape, settings: StreamSettings, advance: Advance) -> list[Alert]:
    """The alerts at one α. Unlike a trial, it knows which behaviour was seen before."""
    detector, window = Detector(**vars(settings.detector)), settings.detector.window
    changes: list[Interval] = []
    for start in range(0, len(tape.rows), window):
        changes += [each for each in detector.feed(tape.rows[start : start + window]) if each.change]
        advance(window)
    return _gated(tape, settings, changes)


def effort(tape: Tape, detector: DetectorSettings, first: Trial) -> float:
    """About the seconds of a trial on a desktop. A formula, so that every machine gives the same advice."""
    samples, fields = tape.rows.shape
    cells = 1.7 if detector.psi == 32 else 1.0
    changes = first.changes * max(1.0, first.detector.window / detector.window)
    return float(samples * (4e-4 / detector.window + 6e-6 * fields * cells) + changes * 2e-3 * (1 + fields))


def _gated(tape: Tape, settings: StreamSettings, changes: list[Interval]) -> list[Alert]:
    events: list[Event] = []
    watch = Watch(tape.name, tape.fields, settings, events.append, tape.first)
    for interval in changes:
        if interval.change:
            time = float(tape.times[interval.stop - 1])
            watch.report(interval, interval.change, watch.detector.psi, None if math.isnan(time) else time)
    return [event for event in events if isinstance(event, Alert)]
