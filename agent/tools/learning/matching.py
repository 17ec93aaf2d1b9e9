"""Which column of a recording is which field of a stream. A doubt is an error, never a guess."""

import re
from collections.abc import Mapping, Sequence

from agent.errors import UserError
from agent.logs import listed
from agent.streams import housekeeping
from agent.tools.learning.columns import Column

_NAMELESS = "value", "state"
_SHORTEST_STEM = 4  # "temp" stands for "temperature"
# Words that say where a reading stands in a message, or its unit, and not what it is.
_FILLERS = {"sensor", "binary", "c", "f", "w", "v", "a", "pct"}


def match(
    columns: Sequence[Column],
    stream: str,
    fields: Sequence[str],
    topic: str | None,
    joined: Mapping[str, str],
) -> dict[str, Column]:
    """By field. `fields` may be empty, for a stream that has not reported yet."""
    columns = [column for column in columns if topic and column.topic == topic] or columns
    if not fields:
        if len({column.topic for column in columns}) > 1 or columns[0].topic not in (None, topic):
            raise UserError(f"{stream} has not reported yet; wait until it has, or name its `fields`")
        left_out = housekeeping.left_out(column.field for column in columns)
        return {column.field: column for column in columns if column.field not in left_out}
    matched = {}
    for field in fields:
        ranks = [
            _rank(c, field, stream, joined.get(field), len(fields) == len(columns) == 1) for c in columns
        ]
        best = [column for column, rank in zip(columns, ranks, strict=True) if rank and rank == max(ranks)]
        if len(best) > 1:
            names = [" ".join(filter(None, {column.topic: 0, column.name: 0})) for column in best]
            raise UserError(f"{field} could be any of {listed(names)}; leave only one of them in the file")
        if best:
            matched[field] = max(ranks), best[0]
    # A column that fits two fields belongs to the one that it fits better.
    return {
        field: column
        for field, (rank, column) in matched.items()
        if not any(
            other is column and name != field and own >= rank for name, (own, other) in matched.items()
        )
    }


def _rank(column: Column, field: str, stream: str, topic: str | None, alone: bool) -> tuple[int, ...]:
    """Empty if the column is not that field. Otherwise, higher is likelier."""
    has, wanted = _words(column.name), _words(stream if field in _NAMELESS else field)
    of_stream = sum(_is_among(word, _words(f"{column.topic or ''} {column.name}")) for word in _words(stream))
    if (topic and column.topic == topic) or column.name.casefold() == field.casefold():
        return 3, column.name == field, of_stream
    # The last word says what is measured: `ENERGY.Power` is `sensor.fridge_power`, not `fridge_power_factor`.
    if has and wanted and _is_among(wanted[-1], has if field in _NAMELESS else has[-1:]):
        return 2, sum(_is_among(word, has) for word in wanted), of_stream
    return (1,) if alone and (field in _NAMELESS or column.name.casefold() in _NAMELESS) else ()


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|[(\[].*[)\]]", " ", name).casefold()
    return [word for word in re.findall(r"[^\W_]+", spaced) if word not in _FILLERS]


def _is_among(word: str, words: Sequence[str]) -> bool:
    pairs = (sorted((word, other), key=len) for other in words)
    return any(a == b or (len(a) >= _SHORTEST_STEM and b.startswith(a)) for a, b in pairs)
