"""The limits on what one stream's detector may cost, and the cure for settings that pass them."""

from bisect import bisect_left
from dataclasses import replace
from functools import lru_cache

import icid_lite
from agent.config.settings import DetectorSettings, StreamSettings
from agent.formats.values import MAX_FIELDS
from agent.topics import is_wildcard

MAX_MEMORY = 160_000_000  # bytes; under a third of the smallest boards' memory
LONG_MEMORY = 80_000  # bytes that each field keeps besides, at most
MAX_STEPS = 2_000_000_000  # per interval; every other stream waits meanwhile
# Settings within these are sure to fit, so a usual config loads without NumPy.
MODEST, MODEST_FIELDS = DetectorSettings(window=500, psi=64, partitions=500), 64
_COSTLY_KEYS = ("window", "psi", "partitions")


def memory(detector: DetectorSettings, fields: int) -> tuple[int, int]:
    """The bytes that a stream's detector keeps, and those that it borrows while it is scored."""
    cost = icid_lite.cost(detector.window, detector.psi, detector.rule, detector.partitions, fields)
    return cost.kept, cost.working


def kept_bytes(detector: DetectorSettings, fields: int) -> int:
    """With the long memory, which no setting can make smaller."""
    return memory(detector, fields)[0] + fields * LONG_MEMORY


def named_fields(stream: StreamSettings) -> int:
    """How many fields the config gives this stream: 0 if it finds them by itself."""
    return len(stream.fields or stream.topics)


def copies(stream: StreamSettings) -> int:
    """The most streams that these settings can give."""
    return stream.max_streams if stream.split_by or is_wildcard(stream.topic or "") else 1


@lru_cache(maxsize=64)
def most_fields(detector: DetectorSettings) -> int:
    """The most fields that fit the limits. At least 1 for settings that were loaded."""
    return bisect_left(range(1, MAX_FIELDS + 1), True, key=lambda fields: bool(_excess(detector, fields)))


def refusal(stream: StreamSettings) -> str | None:
    """The cause and the cure, if this stream is past a limit, or its detector cannot be made."""
    detector, fields = stream.detector, named_fields(stream) or 1
    chooses_psi = detector.rule == "paper" and detector.psi == "auto"
    if (detector.criterion != "entropy" or detector.reselect) and not chooses_psi:
        return "criterion and reselect apply only with rule paper and psi auto; set those, or leave these out"
    if fields > MAX_FIELDS:
        return f"more than {MAX_FIELDS} fields; share them among several streams"
    if _is_modest(detector, fields) or not (excess := _excess(detector, fields)):
        return None
    cures = [f"{key} to {most}" for key in _COSTLY_KEYS if (most := _most(detector, key, fields))]
    if most := most_fields(detector):
        cures.append(f"the number of fields to {most}")
    settings = f"window {detector.window}, psi {detector.psi} and partitions {detector.partitions}"
    cure = " or ".join(cures) or "several of these"
    return f"{settings} on {fields} field{'s' * (fields > 1)} {excess}; lower {cure}"


def spell_bytes(count: int) -> str:
    """Rounded up, as it is a bound."""
    return f"{-(-count // 1000)} kB" if count < 1_000_000 else f"{-(-count // 100_000) / 10:.1f} MB"


def _is_modest(detector: DetectorSettings, fields: int) -> bool:
    pairs = ((getattr(detector, key), getattr(MODEST, key)) for key in _COSTLY_KEYS)
    return fields <= MODEST_FIELDS and all(value == "auto" or value <= most for value, most in pairs)


def _excess(detector: DetectorSettings, fields: int) -> str | None:
    cost = icid_lite.cost(detector.window, detector.psi, detector.rule, detector.partitions, fields)
    if (needed := cost.kept + cost.working) > MAX_MEMORY:
        return f"need {spell_bytes(needed)}, and a stream may have {MAX_MEMORY // 10**6} MB"
    if cost.steps > MAX_STEPS:
        return "would take seconds for each interval"
    return None


def _most(detector: DetectorSettings, key: str, fields: int) -> int | None:
    """A value of this one setting that fits, found by halving."""
    value = getattr(detector, key)
    while isinstance(value, int) and (value := value // 2) >= 2:
        if not _excess(replace(detector, **{key: value}), fields):  # type: ignore[arg-type]
            return value
    return None
