"""A survey in words. The logger makes device text printable."""

from collections.abc import Iterator

from agent.config import SerialSettings
from agent.logs import excerpt, printable
from agent.tools.sniff.choice import Choice, choose
from agent.tools.sniff.source import File, Source, pattern_of
from agent.tools.sniff.survey import MAX_TOPICS, Survey, Tally

USUAL_BAUDS = (9600, 115200, 57600, 38400, 19200, 4800, 2400, 1200, 74880)
_NOTES = {
    "reading": "",
    "rate": "  a counter",
    "alarm": "  an alarm",
    "switch": "  a switch",
    "state": "  a switch",
    "out": "  not watched: {}",
}


def lines(source: Source, survey: Survey) -> Iterator[str]:
    if parity := survey.parity.found:
        yield f"the device sends 7 data bits with {parity} parity (7{parity[0].upper()}1)"
    for tally in sorted(survey.tallies.values(), key=lambda tally: tally.topic or ""):
        yield ""
        yield from _tally(tally, choose(tally, pattern_of(source, len(survey.tallies))))
    if survey.beyond:
        yield ""
        yield f"only {MAX_TOPICS} topics are shown; {_many(survey.beyond, 'message')} came on others"
    if survey.tallies:
        yield ""


def _tally(tally: Tally, choices: dict[str, Choice]) -> Iterator[str]:
    title = "" if tally.topic is None else f"{excerpt(tally.topic)}: "
    skipped = f", {tally.skipped} skipped" if tally.skipped else ""
    yield f"{title}{_many(tally.samples, 'sample')}{_pace(tally)}{skipped}"
    if tally.fields:
        width = min(40, max(len(printable(name)) for name in ("field", *tally.fields)))
        yield f"  {'field':{width}}  {'count':>7}  {'lowest':>12}  {'highest':>12}"
        for name, field in tally.fields.items():
            note = _NOTES[choices[name].kind].format(choices[name].note)
            yield f"  {printable(name):{width}}  {field.count:7}  {field.low:12.7g}  {field.high:12.7g}{note}"
    if tally.split_by:
        keys = excerpt(", ".join(tally.split_by))
        yield f"  several devices share this, told apart by {keys}; these figures mix them"
    for example in tally.reasons.values():
        yield f"  skipped: {example.reason}: {excerpt(example.text)}"


def _many(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def _pace(tally: Tally) -> str:
    if (pause := tally.mean_pause()) is None:
        return ""
    rate = f"{_rounded(1 / pause)} a second" if pause < 1 else f"one every {_rounded(pause)} s"
    return f", {rate}{' on average, very unevenly' if tally.step() else ''}"


def _rounded(number: float) -> str:
    return f"{number:.0f}" if number >= 10 else f"{number:.2g}"


def why_nothing(source: Source, survey: Survey) -> str:
    """The likely cause and cure when no sample came."""
    if isinstance(source, SerialSettings) and survey.is_noise:
        others = ", ".join(str(baud) for baud in USUAL_BAUDS if baud != source.baud)
        return f"only noise at {source.baud} baud, so the baud rate is probably wrong; try --baud {others}"
    if survey.tallies or isinstance(source, File):
        return "found no samples; for a format of its own, give the stream a `pattern` in the config"
    if not isinstance(source, SerialSettings):
        return "nothing was published; listen for longer with --seconds, or try the topic #"
    if survey.characters:
        return "text came, but no complete line; end each sample with a newline, or check the baud rate"
    return "the port sent nothing; listen for longer with --seconds, and check the wiring and the baud rate"
