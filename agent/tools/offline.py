"""A recording that was kept whole, scored by the paper's offline methods, as the events that `run` has."""

from collections.abc import Iterator
from dataclasses import dataclass

import icid_lite
from agent.checks.findings import Score
from agent.errors import UserError
from agent.problems.gate import Gate
from agent.site import Event
from agent.tools.row_recorder import Segment


@dataclass(frozen=True)
class Method:
    pointwise: bool
    kernel: str
    measure: str


def score(agent: str, segment: Segment, method: Method, with_scores: bool) -> Iterator[Event]:
    d = segment.settings.detector
    arguments = segment.rows, d.window, d.psi, d.alpha, d.seed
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
        raise UserError(f"{segment.name}: {error}; try a smaller --window or --psi") from None
    step, scores = 1 if method.pointwise else d.window, found.scores.tolist()
    scored = range(d.window, len(scores) - d.window) if method.pointwise else range(1, len(scores))
    for number in scored if with_scores else ():
        start = segment.first + number * step
        yield Score(segment.name, start, start + step, scores[number], found.threshold)
    segment.psi = found.psi
    gate = Gate(agent, segment.name, segment.settings)
    for change in found.changes:
        peak = max(scores[change.start // step : -(-change.stop // step)])
        interval = icid_lite.Interval(change.start, change.stop, peak, found.threshold, change)
        if alert := segment.alert(gate, interval, change.at):
            yield alert
