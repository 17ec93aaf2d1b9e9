"""The table of formats, and whether a file holds an instrument's lines, which can look much like a table."""

from collections.abc import Callable, Iterable

from agent.formats import (
    brackets,
    columns,
    influx,
    json_text,
    labelled,
    logs,
    mysensors,
    nmea,
    obis,
    pairs,
    plotter,
    scale,
    teleinfo,
    vedirect,
)
from agent.formats.lines import unframed
from agent.formats.values import Context, Reading, Refused

Parse = Callable[[str, Context], list[Reading] | None]

# Tried in order. A format returns None for a text that is not its own.
FORMATS: dict[str, Parse] = {
    "plotter": plotter.parse,
    "json": json_text.parse,
    "nmea": nmea.parse,
    "obis": obis.parse,
    "vedirect": vedirect.parse,
    "teleinfo": teleinfo.parse,
    "mysensors": mysensors.parse,
    "brackets": brackets.parse,
    "influx": influx.parse,
    "pairs": pairs.parse,
    "scale": scale.parse,
    "labelled": labelled.parse,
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
            lead += -1 if name in GENERAL or spaced else 1 if name else -0.5  # an instrument also talks
    return lead > 0


def _format_of(text: str, context: Context) -> str:
    """Empty for a header, and for a line that no format knows."""
    name = ""
    try:
        text = logs.unwrap(text)
        for name, parse in FORMATS.items():
            if (readings := parse(text, context)) is not None:
                return name if readings or name not in GENERAL else ""
    except Refused:
        return name
    return ""
