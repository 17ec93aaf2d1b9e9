"""Names the columns of a table, and knows the one that only numbers its rows."""

import re
from collections.abc import Collection
from itertools import pairwise

from agent.config import StreamSettings
from agent.formats.cells import column_names
from agent.tools.recordings.layout import Layout

_ROW_NUMBER = re.compile(r"#|index|idx|n[or]\.?|row|record|rec\.?|entry_id|unnamed: 0", re.IGNORECASE)


def key_of(name: str) -> str:
    return re.sub(r"[ _-]", "", name).casefold()


def respelled(name: str, fields: Collection[str]) -> str:
    """As in the settings, if only case or spacing differ."""
    return name if name in fields else next((each for each in fields if key_of(each) == key_of(name)), name)


def names_of(layout: Layout, settings: StreamSettings) -> tuple[str, ...]:
    width = len(layout.kinds)
    given = list(settings.columns or layout.header or (["value"] if width == 1 else [""]))
    given[0] = given[0].lstrip("# ")
    wanted = {key_of(name): name for name in settings.fields if name not in given}
    header = [" ".join(name.split()) for name in (given + [""] * width)[:width]]
    return column_names(
        header, lambda name: name if name in settings.fields else wanted.get(key_of(name), name)
    )


def counts_rows(layout: Layout, column: int) -> bool:
    """Whether this column holds row numbers. A data frame's come first, unnamed, and may skip some."""
    texts = [row[column] for row in layout.sample]
    if not layout.header or len(layout.kinds) < 2 or not all(x.isdecimal() and len(x) < 10 for x in texts):
        return False
    steps = {int(after) - int(before) for before, after in pairwise(texts)}
    if layout.name(column) or column:
        return bool(_ROW_NUMBER.fullmatch(layout.name(column))) and steps in ({1}, {-1}, set())
    return all(step > 0 for step in steps) or steps == {-1}
