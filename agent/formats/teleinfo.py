"""French meters' teleinfo, historic (`PAPP 01090 +`) and standard (with tabs, and perhaps a date)."""

import re

from agent.formats.values import Context, Reading, Refused, put_number

_MEASURED = re.compile(
    r"ISOUSC|BASE|HCH[CP]|EJPH(?:N|PM)|BBRH[CP]J[BWR]|PEJP|(?:IINST|IMAX|ADIR|SINSTS|[IU]RMS|UMOY)[123]?|"
    r"ADPS|PMAX|PAPP|EA[SI]T|EAS[FD][01][0-9]|ERQ[1-4]|PREF|PCOUP|SINSTI|(?:SMAX[SI]N[123]?|CCA[SI]N)(?:-1)?"
)
# Addresses, tariffs, dates and status words.
_OTHER = re.compile(
    r"ADCO|ADSC|OPTARIF|PTEC|DEMAIN|HHPHC|MOTDETAT|PPOT|VTIC|NGTF|[LN]TARF|STGE|[DF]PM[123]|MSG[12]|PRM|"
    r"RELAIS|[NP]JOURF(?:\+1)?|PPOINTE"
)
_LINE = re.compile(r"([A-Z][A-Z0-9+-]{1,8}+)[ \t](.{1,130})")
_DATE = re.compile(r"[HEhe ]?[0-9]{12}\s++")


def parse(text: str, context: Context) -> list[Reading] | None:
    """One reading for a line that measures something."""
    line = _LINE.fullmatch(text)
    if line is None:
        return None
    label, rest = line.groups()
    within = context.protocol == "teleinfo" or context.format == "teleinfo"
    if _OTHER.fullmatch(label) or (label == "DATE" and _DATE.match(rest)):
        return []
    if not within and not _MEASURED.fullmatch(label):
        return None
    # A checksum that is a space has been trimmed off.
    summed = rest[-2:-1] in (" ", "\t")
    data, checksum = (rest[:-2].strip(), rest[-1]) if summed else (rest, " ")
    if checksum not in _checksums([label, *data.split()]):
        # `BASE 12 V` may be anybody's line, but a meter pads its numbers.
        if within or (summed and data.isdigit() and (data[0] == "0" or len(data) > 4)):
            raise Refused("wrong teleinfo checksum; check that the port is 7E1, or read it with a `pattern`")
        return None
    if summed:
        context.protocol = "teleinfo"
    digits = _DATE.sub("", data)
    if not (digits.isascii() and digits.isdigit()):
        return []
    reading: Reading = {}
    put_number(reading, label, float(digits), context)
    return [reading]


def _checksums(parts: list[str]) -> tuple[str, ...]:
    """The historic mode leaves the last separator out of the sum. A terminal may have made spaces of tabs."""
    spellings = (" ".join(parts), "\t".join(parts) + "\t", " ".join(parts) + " ")
    return tuple(chr(sum(map(ord, each)) % 64 + 32) for each in spellings)
