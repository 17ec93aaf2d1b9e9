"""Decides from its first lines what a recording is: a capture, a table, or what a device printed.

Whichever it is, its rows come out oldest first.
"""

import pickle
import re
import tempfile
from collections.abc import Iterable, Iterator
from datetime import tzinfo
from itertools import chain

from agent.blocks import Block
from agent.config import StreamSettings
from agent.errors import UserError
from agent.formats import TIME, Decoder, Unreadable, decoder_for, is_instrument, times
from agent.tools.progress import bar
from agent.tools.recordings import aligned, captures, cells, documents, influx_export, layout
from agent.tools.recordings.dates import YEAR_LAST, Dates, made_even
from agent.tools.recordings.files import Line, Source, in_runs, note, text_of, texts_of, warn
from agent.tools.recordings.parts import MOST_ROWS, Messages, Part, Sample, Skipped, as_blocks, gather
from agent.tools.recordings.tables import Table

# Room for a logger's preamble and enough rows to outvote it.
_HEAD_LINES = 200
_HEAD_BYTES = 128 * 1024
_LOCAL_TIME = re.compile(
    r"[0-9][T ,_]+[0-9]{1,2}:[0-9]{2}(?>(?::[0-9]{2})?)(?>(?:[.,][0-9]+)?)"
    r"(?![Z+-]| ?[A-Z]{3,4}\b| [-+][0-9]{4})"
)
_NAMED_TIME = re.compile(r'"(?:time|timestamp|date|datetime)": ?"([^"]{1,80})"', re.IGNORECASE)
_CHIP = re.compile(r"(?!PM)[A-Z]{2,}-?[0-9]{2}[A-Z0-9]*")  # BME280 or DS18B20, but not PM10


def read(
    path: str,
    settings: StreamSettings | None = None,
    *,
    dates: times.Order | None = None,
    progress: bool = False,
    worded: dict[str, str] | None = None,
) -> Iterator[Part]:
    """The parts of a file, or of stdin for "-". Iterating raises UserError for a bad file.

    `dates` says whether 01/02/2024 has the day or the month first, where the file does not show it.
    `worded` gains each field whose words, such as `open`, suggest a class, and that class.
    """
    source = Source(path, documents.as_table)
    with bar(source.place, source.size if progress else None) as advance:
        recording = _Recording(source, source.batches(advance), settings or StreamSettings(), dates)
        yield from recording.parts({} if worded is None else worded)


class _Recording:
    """Looks at the first lines, and hands all lines to the reader that suits them."""

    def __init__(
        self,
        source: Source,
        batches: Iterator[list[Line]],
        settings: StreamSettings,
        order: times.Order | None,
    ) -> None:
        self._source = source
        self._settings = settings
        self._order = order
        self._seen = _start(source, batches, settings)
        self._head = self._seen[:_HEAD_LINES]
        self._batches = in_runs(chain([self._seen], batches), MOST_ROWS)
        self._aligned: aligned.Columns | None = None
        self._dates = Dates(source.place, order, lambda: texts_of(chain.from_iterable(self._ahead())))

    def parts(self, worded: dict[str, str]) -> Iterator[Part]:
        settings, place = self._settings, self._source.place
        if separator := influx_export.separator_of(self._head):
            return influx_export.parts(self._batches, separator, settings, self._dates, place)
        instrument = self._is_instrument()
        table = None if instrument else self._find_table()
        local = any(map(_LOCAL_TIME.search, texts_of(self._head)))
        if not instrument and self._is_capture(table):
            return self._in_order(captures.parts(self._batches, self._dates), local)
        if table and self._is_table(table):
            reader = Table(table, settings, place, self._order, self._ahead, worded)
            return self._in_order(reader.parts(self._batches), reader.time.local, reader.time.zone)
        _warn_of_unread_times(self._head, place)
        dates = self._dates if any(map(YEAR_LAST.search, texts_of(self._head))) else None
        decoder = decoder_for(settings, recording=True)
        decoder.look_ahead(texts_of(self._seen))
        return self._in_order(_printed(self._batches, decoder, dates, place, worded), local)

    def _is_instrument(self) -> bool:
        if self._settings.format != "auto" or self._settings.columns:
            return False
        return is_instrument(line for _, line in self._head if isinstance(line, bytes))

    def _find_table(self) -> layout.Layout | None:
        """If spaces align it, then from here on all lines have tabs between their cells."""
        if self._settings.pattern or self._settings.format not in ("auto", "columns"):
            return None
        table = layout.find(self._head)
        self._aligned = _alignment(self._head, table)
        if self._aligned is None:
            return table
        self._head = next(aligned.with_tabs([self._head], self._aligned))
        self._batches = aligned.with_tabs(self._batches, self._aligned)
        return layout.find(self._head)

    def _is_capture(self, table: layout.Layout | None) -> bool:
        """Whether more lines are messages than rows, and at least half as many as are readings."""
        if self._settings.pattern and not self._settings.topic:
            return False
        messages = captures.count(self._head)
        rows = len(table.sample) if table else 0
        if not messages or messages < rows or (messages == rows and table and table.header):
            return False
        return 2 * messages >= _readings(self._head, self._settings)

    def _is_table(self, table: layout.Layout) -> bool:
        """Whether it is better read as this table than as what a device printed."""
        # Above a header, `Interval: 10` describes the table; JSON never does.
        body = [
            (line, text)
            for line, text in self._head
            if line >= table.start or (isinstance(text, bytes) and text.startswith(b"{"))
        ]
        if 2 * len(table.sample) < _readings(body, self._settings):
            return False
        if table.too_narrow and not self._settings.columns:
            row = ",".join(table.sample[0])
            raise UserError(
                f'{self._source.place}:{table.header_line}: the header has fewer names than "{row}" '
                "has cells; if those are decimal commas, save it with semicolons, else name every column"
            )
        # Bare numbers are read as a device's, which may change their width at any line.
        return _is_headed(table, self._settings) or {"date", "number"} <= set(table.kinds)

    def _ahead(self) -> Iterable[list[Line]]:
        """The lines from the top once more: all of a file, but only the start of a pipe."""
        lines = [self._seen] if self._source.size is None else self._source.batches()
        return aligned.with_tabs(lines, self._aligned) if self._aligned else lines

    def _in_order(self, parts: Iterator[Part], local: bool, zone: tzinfo | None = None) -> Iterator[Part]:
        parts = _oldest_first(parts, self._source.place, live=self._source.size is None)
        return made_even(parts, zone, self._source.place) if local else parts


def _start(source: Source, batches: Iterator[list[Line]], settings: StreamSettings) -> list[Line]:
    """Enough lines to tell what the recording is."""
    seen: list[Line] = []
    for batch in batches:
        seen += batch
        if len(seen) >= _HEAD_LINES or sum(len(x) for _, x in seen if isinstance(x, bytes)) >= _HEAD_BYTES:
            break
        # A pipe may be live: its first sample must not wait for a second.
        if source.size is None and (layout.find(seen) or captures.count(seen) or _readings(seen, settings)):
            break
    return seen


def _alignment(head: list[Line], table: layout.Layout | None) -> aligned.Columns | None:
    """The columns of a table that spaces align, unless `table` has them right already."""
    if (table and table.header and table.separator not in (" ", cells.SINGLE)) or captures.count(head):
        return None
    columns = aligned.find(head)
    return None if columns and table and table.header == columns.names and not columns.padded else columns


def _warn_of_unread_times(head: list[Line], place: str) -> None:
    stamps = [found[1] for found in map(_NAMED_TIME.search, texts_of(head)) if found]
    if stamps and not any(cells.is_date(stamp) or stamp.replace(".", "").isdigit() for stamp in stamps):
        warn(place, f'"{stamps[0]}" cannot be read as a time; write times as 2026-01-05 10:00:00')


def _is_headed(table: layout.Layout, settings: StreamSettings) -> bool:
    """Words above plain numbers may be a device's banner, which is for its decoder to judge."""
    if not table.header or len(table.kinds) > 1 or settings.columns:
        return bool(table.header)
    if settings.fields:
        return "value" not in settings.fields or table.header[0].lower() == "value"
    return not (settings.serial or _CHIP.fullmatch(table.header[0]))


def _readings(head: list[Line], settings: StreamSettings) -> int:
    """How many of these lines a device's decoder finds a sample in."""
    decoder = decoder_for(settings, recording=True)
    return sum(
        any(isinstance(result, dict) for result in decoder.decode(line))
        for _, line in head
        if isinstance(line, bytes)
    )


def _printed(
    batches: Iterable[list[Line]], decoder: Decoder, dates: Dates | None, place: str, worded: dict[str, str]
) -> Iterator[Part]:
    def samples(lines: list[Line]) -> Iterator[Sample | Skipped]:
        for at, line in lines:
            if dates and isinstance(line, bytes):
                line = dates.year_first(text_of(line), at).encode()
            for each in decoder.decode(line) if isinstance(line, bytes) else [line]:
                yield Skipped(each, at) if isinstance(each, Unreadable) else (each, each.pop(TIME, None))

    empty = blank = True
    for lines in batches:
        blank = blank and not any(line.strip() for _, line in lines if isinstance(line, bytes))
        for part in gather(samples(lines), as_blocks):
            empty = False
            worded |= {name: each for name, each in decoder.worded.items() if each}
            yield part
    if empty:
        cause = "is empty" if blank else "has a header but no rows" if decoder.header else "holds no samples"
        raise UserError(f"{place}: the recording {cause}")


# A recording that has the newest first is turned round. Its rows wait in a temporary file, not in memory.

_ENOUGH = 200  # rows that show which way times run


def _oldest_first(parts: Iterator[Part], place: str, live: bool) -> Iterator[Part]:
    """A pipe that may be `live` is judged by its first part alone, which must not wait for a second."""
    head: list[Part] = []
    rows: list[tuple[str, float]] = []
    try:
        for part in parts:
            head.append(part)
            if isinstance(part, Block):
                rows += [("", time) for time in part.walls.tolist()]
            elif isinstance(part, Messages):
                rows += zip(part.topics, part.times, strict=True)
            if max(len(rows), len(head)) >= _ENOUGH or (live and rows):
                break
    except UserError:
        yield from head
        raise
    last: dict[str, float] = {}
    back = forward = 0
    for topic, time in rows:
        before, last[topic] = last.get(topic, time), time
        back, forward = back + (time < before), forward + (time > before)
    # One step back shows nothing unless it is the whole file.
    if back > max(3 * forward, len(rows) > 2):
        note(place, "the newest row is first, so it is played from the end")
        yield from _reversed(chain(head, parts), place)
    else:
        yield from chain(head, parts)


def _reversed(parts: Iterator[Part], place: str) -> Iterator[Part]:
    try:
        with tempfile.TemporaryFile() as spool:
            starts = []
            for part in parts:
                starts.append(spool.tell())
                pickle.dump(part, spool)
            for start in reversed(starts):
                spool.seek(start)
                part = pickle.load(spool)
                if isinstance(part, Messages):
                    yield Messages(part.topics[::-1], part.payloads[::-1], part.times[::-1])
                else:
                    yield part if isinstance(part, Skipped) else part[::-1]
    except OSError as error:
        raise UserError(
            f"{place}: cannot be turned round: {error.strerror}; sort it oldest first, or set TMPDIR"
        ) from None
