"""Plays the matched columns under the stream's own settings, and keeps what its long memory then knows."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from agent.alerts.numbers import plain, spaced, unit_of
from agent.alerts.words import spoken
from agent.blocks import Block
from agent.checks.change import ChangeCheck
from agent.checks.check import Saved
from agent.checks.field_silence import FieldSilenceCheck
from agent.checks.limits import LimitsCheck
from agent.config import FieldSettings, StreamSettings
from agent.errors import UserError
from agent.formats.times import Order, timestamp
from agent.logs import listed, quietly
from agent.streams.doubts import keeps_falling
from agent.streams.saved import Parts
from agent.tools.learning.entities import Column, match, read_columns
from agent.tools.playback.stream import PlayedStream

AT_ONCE = 20_000  # rows
# A file is of another sensor if the present reading lies outside the file's range by more than FAR times
# that range, plus ROUNDING times the reading.
FAR = 2.0
ROUNDING = 0.1
WILD = 0.001  # the share of the readings at each end that the range leaves out


@dataclass(frozen=True)
class Lesson:
    lines: list[str]  # for the owner
    parts: Parts  # for the agent


def learn(
    path: str,
    dates: Order | None,
    name: str,
    settings: StreamSettings,
    latest: Mapping[str, float],
    topic: str | None,
    mark: str | None = None,
) -> Lesson:
    """`latest` has the stream's present readings, if any, and `topic` is where it reports.

    With `split_by`, `mark` is its device's.
    """
    fields = list(settings.fields or settings.topics or latest)
    columns = read_columns(path, dates, settings, mark)
    if not (matched := match(columns, name, fields, topic, settings.topics)):
        found = f"{path} has {listed([column.name for column in columns])}"
        raise UserError(
            f"{found}, and {name} watches {listed(fields)}; if one is the same, rename its column"
        )
    for field, column in matched.items():
        _check_fit(field, column, settings.fields.get(field, FieldSettings()), latest.get(field, math.nan))
    own = {field: settings.fields.get(field, FieldSettings()) for field in matched}
    stream = PlayedStream(name, replace(settings, fields=own), (FieldSilenceCheck, LimitsCheck, ChangeCheck))
    with quietly():
        for block in _blocks(matched):
            stream.take(block)
        stream.finish()
    learned = stream.unusual.export(0.0)
    if not (days := stream.unusual.memory.days):
        span = max(float(np.ptp(column.times)) for column in matched.values())
        raise UserError(f"{path} covers {spoken(span)}, and more than a day of usable readings is needed")

    lines = [_line(field, column, stream) for field, column in matched.items()]
    lines += [f"{field}: not in the file, so it learns by itself" for field in fields if field not in matched]
    if unused := [column.name for column in columns if all(column is not each for each in matched.values())]:
        lines.append(f"not used: {listed(unused)}")
    end = timestamp(max(float(column.times.max()) for column in matched.values()))
    lines.append(f"{name}: learned {days} day{'s' * (days > 1)}, up to {end}")
    facts = learned.facts | {"pause": stream.silence.mean_pause}
    return Lesson(lines, {"unusual": Saved(facts, learned.arrays)})


def _check_fit(field: str, column: Column, settings: FieldSettings, now: float) -> None:
    values = column.values[column.times.argsort()]
    counts = not keeps_falling(values.tolist())
    if settings.rate and not counts:
        raise UserError(
            f"{field} has `rate: true`, but the column {column.name} is no counter: it often falls"
        )
    low, high = np.quantile(values, [WILD, 1 - WILD]).tolist()
    if not counts and max(now - high, low - now) > FAR * (high - low) + ROUNDING * abs(now):
        raise UserError(
            f"{field} is now {plain(now, 3)}, far from the {plain(low, 3)} to {plain(high, 3)} of the column "
            f"{column.name}. Is the file of this sensor, in the same unit? "
            "If so, try again once it reads as usual"
        )


def _blocks(matched: Mapping[str, Column]) -> Iterator[Block]:
    times = np.unique(np.concatenate([column.times for column in matched.values()]))
    values = np.full((len(times), len(matched)), np.nan)
    for place, column in enumerate(matched.values()):
        values[times.searchsorted(column.times), place] = column.values
    whole = Block(tuple(matched), values, times, times)
    return (whole[start : start + AT_ONCE] for start in range(0, len(whole), AT_ONCE))


def _line(field: str, column: Column, stream: PlayedStream) -> str:
    low, high = stream.unusual.usual_range(field)
    unit = spaced(unit_of(field, stream.settings.fields[field]))
    usual = "" if math.isnan(low) else f", usually {plain(low, 3)} to {plain(high, 3)}{unit}"
    return f"{field}: from the column {column.name}, {len(column.times)} readings{usual}"
