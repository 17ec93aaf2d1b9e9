"""Fields that are about the device and not about what it measures. Unless named, they are not watched."""

import re
from collections.abc import Sequence
from itertools import pairwise

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
# Any one of these words in a field's name marks it.
_WORDS = frozenset(
    """uptime millis micros ticks epoch timestamp clock seq sequence counter heartbeat boot boots
    total totals today yesterday kwh wh consumption aenergy
    linkquality lqi rssi snr wifi heap ram fs loadavg mqtt sleep
    battery batt bat vbat vcc id uid mac ip version firmware update channel""".split()
)
# These mark a name only as its whole last part: `ENERGY.Power` and `cycle_time` are measurements.
_LAST_PARTS = frozenset(
    """time t_ms ms count cnt n index idx packet packets frame fcnt energy period elapsed runtime
    link_quality signal_strength signal_quality last_seen power_outage_count mic protocol""".split()
)
# Words that make a total, a battery or a channel the very thing that is measured.
_MEASURED = frozenset(["power", "current", "temp", "temperature", "pressure", "flow", "voc", "tds"])
# What a meter counts. Per some time it is a reading like any other.
_METERED = frozenset(["total", "kwh", "wh", "consumption", "energy", "aenergy"])
_NUMBERED_CHANNEL = re.compile(r"channel[\W_]*\d", re.IGNORECASE)
LEAST_EVIDENCE = 16


def by_name(name: str) -> bool:
    """
    >>> [by_name(name) for name in ("ENERGY.Total", "Wifi.RSSI", "UptimeSec", "ENERGY.Power", "total_power")]
    [True, True, True, False, False]
    """
    last = next((part for part in reversed(name.split(".")) if not part.isdigit()), "")
    last_words = [word.lower() for word in _WORD.findall(last)]
    if "_".join(last_words) in _LAST_PARTS:
        return True
    if _MEASURED.intersection(last_words) or ("per" in last_words and is_meter(last)):
        return False
    return any(word.lower() in _WORDS for word in _WORD.findall(_NUMBERED_CHANNEL.sub("", name)))


def is_meter(name: str) -> bool:
    return any(word.lower() in _METERED for word in _WORD.findall(name.rpartition(".")[2]))


def counts_up(values: Sequence[float]) -> bool:
    """Whether successive readings look like a clock or a counter: always rising, and at an even pace."""
    steps = sorted(later - earlier for earlier, later in pairwise(values))
    if len(steps) < LEAST_EVIDENCE or steps[0] <= 0:
        return False
    low, high = steps[len(steps) // 4], steps[-1 - len(steps) // 4]
    return high < (3 if all(value.is_integer() for value in values) else 1.1) * low
