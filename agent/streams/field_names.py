"""What a field's name says by itself: whether the number is about the device, and why."""

import re
from functools import lru_cache

RADIO = "about the radio link"
BATTERY = "the sensor's own battery"
CLOCK = "a clock or message counter"
IDENTITY = "an id or code"
DEVICE = "about the device itself"
SETTING = "a setting"
TOTAL = "a running total"

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
_NUMBERED_CHANNEL = re.compile(r"channel[\W_]*\d", re.IGNORECASE)


def table(words_by_reason: dict[str, str]) -> dict[str, str]:
    return {word: reason for reason, listed in words_by_reason.items() for word in listed.split()}


# Any one of these words in a name marks it. Where several do, the first reason counts.
_WORDS = table(
    {
        RADIO: "linkquality lqi rssi snr rsrp rsrq sinr wifi channel",
        CLOCK: "uptime millis micros ticks epoch timestamp clock seq seqno sequence counter heartbeat",
        DEVICE: "boot boots reboots heap freeheap freemem ram fs loadavg mqtt sleep version firmware update",
        IDENTITY: "id uid mac ip crc checksum",
        BATTERY: "battery batt bat vbat vbatt vcc",
        TOTAL: "total totals today yesterday kwh wh consumption aenergy",
    }
)
# These mark a name only as its whole last part: `ENERGY.Power` and `cycle_time` are measurements.
_LAST_PARTS = table(
    {
        RADIO: """link_quality signal_strength signal_quality tx_power txpower spreading_factor
            hop_start hop_limit hops_away air_util_tx""",
        CLOCK: """time t_ms ms count cnt n index packet packets frame fcnt f_cnt elapsed runtime last_seen
            unixtime utc_offset msg_count message_count packet_count""",
        DEVICE: "power_outage_count free_memory free_mem mem_free reset_reason restart_reason",
        IDENTITY: """idx mic protocol subtype message_type msg_type data_format flags f_port fport
            serial_number""",
        SETTING: "interval report_interval",
        TOTAL: "energy period",
    }
)
_LAST_WORDS = table({CLOCK: "ts", SETTING: "calibration precision sensitivity timeout"})
# Words that make a total, a battery or a channel the very thing that is measured.
_MEASURED = frozenset("power current temp temperature pressure flow voc tds dissolved soc soh".split())
# What a meter counts. Per some time it is a reading like any other.
_METERED = frozenset(["total", "kwh", "wh", "consumption", "energy", "aenergy"])


@lru_cache(4096)
def words(name: str) -> tuple[str, ...]:
    return tuple(word.lower() for word in _WORD.findall(name))


def last_part(name: str) -> str:
    """
    >>> last_part("ENERGY.TotalStart.0"), last_part("rxInfo.0.rfChain")
    ('total_start', 'rf_chain')
    """
    return "_".join(words(next((part for part in reversed(name.split(".")) if not part.isdigit()), "")))


def by_name(name: str) -> str | None:
    """
    >>> [by_name(name) for name in ("ENERGY.Total", "Wifi.RSSI", "ENERGY.Power", "total_power")]
    ['a running total', 'about the radio link', None, None]
    """
    last = last_part(name)
    last_words = last.split("_")
    if reason := _LAST_PARTS.get(last) or (len(last_words) > 1 and _LAST_WORDS.get(last_words[-1])):
        return reason
    if _MEASURED.intersection(last_words) or ("per" in last_words and is_meter(last)):
        return None
    found = words(_NUMBERED_CHANNEL.sub("", name))
    if _WORDS.keys().isdisjoint(found):
        return None
    return next(reason for word, reason in _WORDS.items() if word in found)


def is_meter(name: str) -> bool:
    return not _METERED.isdisjoint(words(name.rpartition(".")[2]))
