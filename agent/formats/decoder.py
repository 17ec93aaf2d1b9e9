"""Recognises the format of each message and turns it into readings.

The short cuts only ever return what the table of formats would.
"""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial

from agent.formats import (
    bulk_parse,
    columns,
    instruments,
    json_text,
    meters,
    pairs,
    telemetry,
    times,
    units,
)
from agent.formats.json_text import MultilineJson, scan
from agent.formats.lines import unframed, unwrap
from agent.formats.pattern import RegexBudget, parse_pattern
from agent.formats.selection import ANY, canonical, selected
from agent.formats.values import (
    COLOUR,
    EXCERPT,
    MAX_FIELDS,
    MAX_MESSAGE,
    PLAIN_NAMES,
    TIME,
    BareWords,
    Context,
    Reading,
    Refused,
    Spelling,
    Unreadable,
    unify,
)

# The table of formats.

Parse = Callable[[str, Context], list[Reading] | None]

# Tried in order. A format returns None for a text that is not its own.
FORMATS: dict[str, Parse] = {
    "plotter": telemetry.parse_plotter,
    "json": json_text.parse,
    "nmea": instruments.parse_nmea,
    "obis": meters.parse_obis,
    "vedirect": meters.parse_vedirect,
    "teleinfo": meters.parse_teleinfo,
    "mysensors": instruments.parse_mysensors,
    "prometheus": telemetry.parse_prometheus,
    "brackets": pairs.parse_brackets,
    "influx": telemetry.parse_influx,
    "pairs": pairs.parse_pairs,
    "scale": instruments.parse_scale,
    "labelled": pairs.parse_labelled,
    "columns": columns.parse,
}
GENERAL = ("json", "influx", "pairs", "columns")  # the others are those of some kind of instrument


def is_instrument(lines: Iterable[bytes]) -> bool:
    """Whether most of these lines are in a format that only a `Decoder` reads rightly."""
    context, lead = Context(recording=True), 0.0
    for line in lines:
        if text := unframed(line.decode(errors="replace")).strip():
            name = _format_of(text, context)
            if name == "columns" and context.trust:
                lead = min(lead, 0)  # a row under its header: the lines above were the table's details
            # `temp 21.5` is also how a topic and its payload are saved.
            spaced = name == "labelled" and not set(text) & set("\t,;|")
            if name in GENERAL or spaced:
                lead -= 1
            else:
                lead += 1 if name else -0.5  # an instrument also talks
    return lead > 0


def _format_of(text: str, context: Context) -> str:
    """Empty for a header, and for a line that no format knows."""
    name = ""
    try:
        text = unwrap(text)
        for name, parse in FORMATS.items():
            if (readings := parse(text, context)) is not None:
                return name if readings or name not in GENERAL else ""
    except Refused:
        return name
    return ""


# One stream's decoder.

_ALL = tuple(FORMATS.values())
_COLUMN = re.compile(r"c[0-9]+")

_ROW_BYTES = b"0123456789+-.eE,;\t "
_TAB = ord("\t")
_NOISE = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f]")
_LINE_END = re.compile(r"[\r\n]+")


class Decoder:
    """Reads the messages of one stream, and remembers its header.

    >>> Decoder().decode(b'{"ENERGY": {"Power": [118, 0]}}')
    [{'ENERGY.Power.0': 118.0, 'ENERGY.Power.1': 0.0}]

    `switches` names the fields in which true/false and ON/OFF are 1 and 0. With `alarms`, so they are in
    one that is named like an alarm. `states` and `bare_words` say where else words such as `open` count.
    If it is `timed`, a reading also holds its time stamp, under the key `TIME`. So does a `recording`, whose
    header lasts. The other arguments are the stream settings of the same names.
    """

    __slots__ = ("_budget", "_context", "_formats", "_multiline")

    def __init__(
        self,
        *,
        switches: Iterable[str] = (),
        alarms: bool = False,
        states: bool = False,
        bare_words: BareWords = "none",
        recording: bool = False,
        timed: bool = False,
        format: str = "auto",
        columns: Iterable[str] = (),
        pattern: str | None = None,
        select: Mapping[str, str] | None = None,
        split_by: Iterable[str] = (),
    ) -> None:
        context = self._context = Context(recording=recording, timed=timed or recording)
        context.switches = frozenset(name.lower() for name in switches)
        context.alarms = alarms
        context.states = states
        context.bare_words = bare_words
        context.select = {name: canonical(value) for name, value in (select or {}).items()}
        context.select |= dict.fromkeys(split_by, ANY)
        self.header = tuple(columns)
        context.fixed = self.header is not None
        context.format = "pattern" if pattern else "columns" if context.fixed else format
        self._formats: tuple[Parse, ...] = (partial(parse_pattern, re.compile(pattern)),) if pattern else _ALL
        if not pattern and context.format != "auto":
            self._formats = (FORMATS[context.format],)
        self._multiline = MultilineJson()
        self._budget = RegexBudget() if pattern else None
        self.spell("hinted")

    def spell(self, spelling: Spelling) -> None:
        """Name fields in this way from now on."""
        context = self._context
        context.spelling = spelling
        if context.format == "auto":
            names_columns = any(map(_COLUMN.fullmatch, (*context.switches, *context.select)))
            is_general = spelling == "by place" or (spelling == "hinted" and names_columns)
            self._formats = tuple(FORMATS[name] for name in GENERAL) if is_general else _ALL

    @property
    def header(self) -> tuple[str, ...] | None:
        """The names of the columns, if the stream has given any."""
        return self._context.header

    @header.setter
    def header(self, names: tuple[str, ...] | None) -> None:
        context = self._context
        if context.fixed:
            return
        context.header = tuple(names) if names else None
        context.trust = columns.TRUST if names else 0
        context.proposed = None
        context.proposed_with = ""
        context.names = ()
        context.unconfirmed = None

    @property
    def worded(self) -> dict[str, str]:
        """The fields that have come as words, and so are switches. Each has the class that those suggest."""
        return self._context.worded

    @property
    def units(self) -> dict[str, str]:
        """The unit that each field is kept in. To be saved with what was learned in those units."""
        return dict(self._context.units)

    @units.setter
    def units(self, saved: Mapping[str, str]) -> None:
        self._context.units.clear()
        self._context.units.update({name: unit for name, unit in saved.items() if unit in units.KNOWN})

    def decode(self, payload: bytes) -> list[Reading | Unreadable]:
        """What one MQTT message or serial line holds. Never raises.

        Words taken for a header come back as Unreadable with the next header or reading, unless that
        is a row which they name.
        """
        if len(payload) > MAX_MESSAGE:
            return [Unreadable(f"longer than {MAX_MESSAGE // 1024} KiB", payload[:EXCERPT])]
        if self._budget:
            return self._budget.spend(self._message, payload)
        results = self._short_cut(payload)
        return self._message(payload) if results is None else results

    def look_ahead(self, lines: Iterable[str]) -> None:
        """Show it lines that are still to be decoded, where a field's name depends on later ones."""
        telemetry.note_series(lines, self._context)

    def decode_alike(self, payloads: Sequence[bytes]) -> bulk_parse.Columns:
        """What `decode` would give for the leading payloads that differ only in their numbers, by field.

        Empty if there is no such run, or the format has not settled. Nothing is remembered of them.
        """
        return {} if self._budget or self._context.recording else bulk_parse.read(payloads, self._short_cut)

    def _short_cut(self, payload: bytes) -> list[Reading | Unreadable] | None:
        """Flat JSON, a row like the last, or pairs like the last. None if it needs the table of formats.

        Changes nothing. Nearly every message ends here, so this is one function that calls few others.
        `value - value` is zero only for a finite number.
        """
        context = self._context
        if context.unconfirmed or context.select or self._multiline.busy:
            return None
        try:
            if payload[:1] == b"{" and json_text.parse in self._formats:
                text = payload.rstrip().decode()
                document, end = scan(text)
                if end == len(text) and 0 < len(document) <= MAX_FIELDS:
                    for name, value in document.items():
                        if type(value) is not float or name not in PLAIN_NAMES or value - value != 0:
                            return self._checked(json_text.readings(document, context), text)
                    return [document]
            elif (names := context.names) and not payload.rstrip(b"\r\n").translate(None, _ROW_BYTES):
                if len(names) == 1:
                    value = float(payload)
                    if value - value == 0 and payload[0] != _TAB:  # else the first cell is empty
                        return [{names[0]: value}]
                else:
                    cells = payload.decode().split(context.separator)
                    if len(cells) == len(names) and (context.separator == "\t" or _TAB not in payload):
                        row = dict(zip(names, map(float, cells)))  # noqa: B905 (`strict` is slow)
                        total = sum(row.values())
                        if total - total == 0 and row.get("c1", 0.0) < times.EARLIEST:
                            return [row]
            elif context.labels and (reading := pairs.parse_known_pairs(payload.decode(), context.labels)):
                return [reading]
        except (ValueError, RecursionError, Refused):
            pass
        return None

    def _message(self, payload: bytes) -> list[Reading | Unreadable]:
        self._context.stated.clear()
        try:
            text = payload.decode()
        except UnicodeDecodeError:
            text = payload.decode("latin-1")
        if text.isprintable():
            return self._line(text)
        text = COLOUR.sub("", text).strip("\ufeff\x00")  # C firmware may send a string's terminator
        lines = _LINE_END.split(text)
        if len(lines) > 1 and json_text.parse in self._formats:
            whole = text.strip()
            try:
                if (readings := json_text.parse(whole, self._context)) is not None:
                    return self._after_header(self._context.unconfirmed, self._checked(readings, whole))
            except Refused as refusal:
                # The lines of a broken document would pass for samples with other names.
                if not any(line.startswith("{") and line.rstrip().endswith("}") for line in lines):
                    return [Unreadable(str(refusal), whole[:EXCERPT])]
        self.look_ahead(lines)
        results: list[Reading | Unreadable] = []
        for line in map(unframed, lines):
            if _NOISE.search(line):
                results.append(Unreadable("not text", line[:EXCERPT]))
            else:
                results += self._line(line)
        return results

    def _line(self, line: str) -> list[Reading | Unreadable]:
        if not line.strip().strip(",;"):
            return []
        if self._context.format == "pattern":
            return self._text(line)
        results: list[Reading | Unreadable] = []
        for each in self._multiline.feed(line):
            results += self._text(each) if isinstance(each, str) else [each]
        return results

    def _text(self, line: str) -> list[Reading | Unreadable]:
        text = line.strip()
        waiting = self._context.unconfirmed
        try:
            if self._context.format != "pattern" and (said := unwrap(text)) != text:
                if not any(character.isdigit() for character in said) and ":" not in said:
                    raise Refused("a log message")
                line = text = said
            for parse in self._formats:
                # To columns, a tab at either end is an empty cell.
                readings = parse(line.strip(" ") if parse is columns.parse else text, self._context)
                if readings is not None:
                    return self._after_header(waiting, self._checked(readings, text))
        except Refused as refusal:
            return [Unreadable(str(refusal), text[:EXCERPT])]
        name = self._context.format
        wanted = "any known format; a `pattern` can read it" if name == "auto" else f"the format {name}"
        return [Unreadable(f"not a reading in {wanted}", text[:EXCERPT])]

    def _after_header(
        self, waiting: Unreadable | None, results: list[Reading | Unreadable]
    ) -> list[Reading | Unreadable]:
        """`results`, led by the header that was `waiting` if they show that it was none."""
        context = self._context
        if waiting is None or context.unconfirmed is None:
            return results
        if context.unconfirmed is waiting:
            if all(isinstance(result, Unreadable) for result in results):
                return results
            context.unconfirmed = None
        return [waiting, *results]

    def _checked(self, readings: list[Reading], text: str) -> list[Reading | Unreadable]:
        if self._context.spelling == "by place":
            self._context.stated.clear()  # its values stay as they were sent
        elif self._context.stated:
            unify(readings, self._context)
        if select := self._context.select:
            readings = selected(readings, select)
        return [
            reading if len(reading) > (TIME in reading) else Unreadable("no numeric field", text[:EXCERPT])
            for reading in readings
        ]
