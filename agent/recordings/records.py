"""Turns the lines of a recording into records: readings with their time and place."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from agent.config import StreamSettings
from agent.errors import UserError
from agent.formats import TIME, Decoder, Reading, Unreadable, columns
from agent.formats.values import EXCERPT, Context, Refused
from agent.recordings import files


class Record(NamedTuple):
    """One sample of a recording, or a line that holds none."""

    values: Reading | Unreadable | bytes  # bytes: a message on `topic`, still to be decoded
    time: float | None  # UTC epoch seconds
    topic: str | None
    line: int  # counted from 1


def read(
    path: str,
    settings: StreamSettings | None = None,
    *,
    dates: Literal["day-first", "month-first"] | None = None,
    progress: bool = False,
) -> Iterator[Record]:
    """The records of a file, or of stdin for "-". Iterating raises UserError for a bad file."""
    decoder = Decoder(switches=settings.fields if settings else (), recording=True)
    title: Record | None = None  # a first line of words; the next line shows whether it is a header
    empty = True
    for number, line in enumerate(files.lines(path), 1):
        if isinstance(line, Unreadable):
            results: list[Reading | Unreadable] = [line]
        else:
            if title and line.strip():
                if not _adopt_header(decoder, title, line):
                    yield title
                    empty = False
                title = None
            results = decoder.decode(line)
        for values in results:
            if not isinstance(values, Unreadable):
                yield Record(values, values.pop(TIME, None), None, number)
            elif empty and not title and not decoder.header:
                title = Record(values, None, None, number)
                continue
            else:
                yield Record(values, None, None, number)
            empty = False
    if title:
        yield title
    elif empty:
        cause = "has a header but no rows" if decoder.header else "is empty"
        raise UserError(f"{files.place(path)}: the recording {cause}")


def _adopt_header(decoder: Decoder, title: Record, row: bytes) -> bool:
    """At the top of a file, words that fit the row below name it, though a device's would not."""
    if not isinstance(title.values, Unreadable) or not isinstance(title.values.text, str):
        return False
    text, context = title.values.text, Context()
    if len(text) >= EXCERPT:  # it was cut short
        return False
    if text.isidentifier():
        context.header = (text,)  # under a single name, `1,5` is one number
    try:
        if not columns.parse(row.decode("latin-1").strip(), context):
            return False
        cells = [text.strip('"')] if context.width == 1 else columns.split(text, Context())[1]
    except Refused:
        return False
    names = columns.as_header(cells)
    if names is None or len(names) != context.width or (len(names) == 1 and columns.is_status(text)):
        return False
    decoder.header = names
    return True
