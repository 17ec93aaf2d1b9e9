"""A recording that was kept whole, scored by the paper's offline methods, as the events that `run` has."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import icid_lite
from agent.errors import UserError
from agent.events import Event, Score
from agent.tools.row_recorder import RowRecorder


@dataclass(frozen=True)
class Method:
    pointwise: bool
    kernel: str
    measure: str


def score(recorder: RowRecorder, method: Method, emit: Callable[[Event], None], with_scores: bool) -> None:
    """Alerts go through the recorder's gate to its own `emit`."""
    d = recorder.settings.detector
    arguments = recorder.rows, d.window, d.psi, d.alpha, d.seed
    try:
        if method.pointwise:
            found = icid_lite.detect_points(*arguments, partitions=d.partitions, criterion=d.criterion)
        else:
            found = icid_lite.detect(
                *arguments,
                partitions=d.partitions,
                criterion=d.criterion,
                kernel=method.kernel,
                measure=method.measure,
            )
    except ValueError as error:
        raise UserError(f"{recorder.name}: {error}; try a smaller --window or --psi") from None
    step, scores = 1 if method.pointwise else d.window, found.scores.tolist()
    scored = range(d.window, len(scores) - d.window) if method.pointwise else range(1, len(scores))
    for number in scored if with_scores else ():
        start = recorder.first + number * step
        emit(Score(recorder.name, start, start + step, scores[number], found.threshold))
    for change in found.changes:
        peak = max(scores[change.start // step : -(-change.stop // step)])
        interval = icid_lite.Interval(change.start, change.stop, peak, found.threshold, change)
        time = float(recorder.times[change.at])
        recorder.report(interval, change, found.psi, None if math.isnan(time) else time)
