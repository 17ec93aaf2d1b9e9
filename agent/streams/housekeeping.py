"""Numbers that are about the device and not about what it measures. Unless named, they are not watched.

A number is judged by its name, by the part of the message that it sits in, and by what stands beside it.
That is only a hint: `claim` says what its readings must bear out.
The daemon, `replay` and `sniff` all ask here.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise

from agent import topics
from agent.device_classes import table, words
from agent.streams.doubts import Claim, are_times, refutes

RADIO = "about the radio link"
BATTERY = "the sensor's own battery"
CLOCK = "a clock or message counter"
IDENTITY = "an id or code"
DEVICE = "about the device itself"
SETTING = "a setting"
TOTAL = "a running total"
BILLING = "a figure for the bill"
RISING = "rises evenly, as a clock or counter does"
LAMP = "a lamp's setting"

_NUMBERED_CHANNEL = re.compile(r"channel[\W_]*\d", re.IGNORECASE)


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
# How a last part ends, whatever it measures: `target_temperature` is no temperature. Words are joined by _.
_UNIT = r"(_(s|sec|seconds|ms|min|h|c|f|v|a|w|pct|percent))?$"
_PHRASES = {
    BILLING: re.compile(
        r"^target_(m|kwh|hca|energy|volume)(_|$)|(set|due)_date|(^|_)(billing|price|cost)(_|$)"
        r"|(^|_)(last|prev|previous|history)_(month|year|period|hca|kwh|m)(_|$)|^(current_|active_)?tariff$"
    ),
    SETTING: re.compile(
        r"^target(_|$)|set_?point|(^|_)nominal(_|$)|(transmit|tx|send|report|poll|sample|tele)_(period|interval)"
        r"|_(calibration|precision|sensitivity|timeout|target|threshold|limit|hysteresis)" + _UNIT
    ),
    IDENTITY: re.compile(r"(^|_)(p?pid|vendorid|productid)$"),
    CLOCK: re.compile(r"_(ts|at|start|since|date)$"),
}
# Words that make a total, a battery or a channel the very thing that is measured.
_MEASURED = frozenset("power current temp temperature pressure flow voc tds dissolved soc soh".split())
# Words for a level, which nothing counts up: `total_voltage` is that of all the cells.
_LEVEL = frozenset(
    """voltage volt volts v mv w kw watts amps ma humidity level load weight rate speed pct percent hz mhz
    remaining left""".split()
)
_VOLTS = frozenset("voltage volt volts v mv vbat vbatt vcc".split())
# A total over such a period falls again and again, and is a total all the same.
_PERIODS = frozenset("today yesterday day daily week month year last previous period".split())
# These mean nothing else, however the readings go: a node that sleeps sends much the same uptime each time.
_CERTAIN = frozenset(
    """uptime millis micros ticks epoch timestamp unixtime ts seen utc seq seqno sequence
    fcnt packet frame msg message setpoint point nominal config cfg settings price cost""".split()
)
_CLAIMS = {CLOCK: Claim.RISES, SETTING: Claim.HOLDS, BILLING: Claim.HOLDS}
# What a meter counts. Per some time it is a reading like any other.
_METERED = frozenset(["total", "kwh", "wh", "consumption", "energy", "aenergy"])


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
    if name.endswith("LoadAvg"):  # Tasmota's; a `load_avg` may be a scale's
        return DEVICE
    last = last_part(name)
    last_words = last.split("_")
    if reason := next((reason for reason, phrase in _PHRASES.items() if phrase.search(last)), None):
        return reason
    if last == "runtime" and _is_storage(name):  # what a UPS has left
        return None
    if reason := _LAST_PARTS.get(last):
        return reason
    if _MEASURED.intersection(last_words) or ("per" in last_words and is_meter(last)):
        return None
    found = words(_NUMBERED_CHANNEL.sub("", name))
    if _WORDS.keys().isdisjoint(found):
        return None
    reason = next(reason for word, reason in _WORDS.items() if word in found)
    is_level = _LEVEL.intersection(last_words) and {
        *_PERIODS,
        *_CERTAIN,
        "kwh",
        "wh",
        "h",
        "hours",
    }.isdisjoint(found)
    return None if is_level and reason in (TOTAL, CLOCK) else reason


def claim(name: str, reason: str) -> Claim | None:
    """What the readings of a field that is left out must bear out. None if they could show nothing."""
    found = set(words(name))
    if reason == BATTERY:
        if _is_storage(name):  # which only an earlier release left out
            return Claim.HOLDS
        if found & _VOLTS:
            return Claim.CELL if by_name(name) else Claim.SMALL
        return Claim.CHARGE
    if reason == RISING or (reason == TOTAL and is_meter(name) and not found & _PERIODS):
        return Claim.RISES
    if reason == IDENTITY:
        return Claim.WHOLE if last_part(name) in ("id", "pid") else None
    return None if found & _CERTAIN else _CLAIMS.get(reason)


def is_meter(name: str) -> bool:
    return not _METERED.isdisjoint(words(name.rpartition(".")[2]))


ENVELOPE = "added by the radio network"

# Parts of a message in which nothing is a reading.
_GROUPS = table(
    {
        ENVELOPE: "rx_metadata rx_info tx_info hotspots gateways gws receptions lrrs",
        DEVICE: "sys meta metadata diagnostics debug",
        SETTING: "config cfg settings",
        CLOCK: "counts counters",
    }
)
_BY_PROCESS = re.compile(r"(cpu_usages|process|processes|procs|pids)\.\d+(\.|$)")
# These show that a LoRa or mesh network has wrapped the device's message, which is then in one of _CONTENTS.
_WRAPPED = frozenset(
    """uplink_message dev_eui_uplink rx_metadata rx_info tx_info hotspots gws f_cnt fcnt f_cnt_up f_port fport
    spreading_factor hop_start hops_away""".split()
)
_CONTENTS = frozenset("decoded_payload payload_fields object object_json decoded payload data".split())
_WRAPPERS = frozenset(["uplink_message", "dev_eui_uplink"])
# What such a network adds beside the readings, where it does not set them apart.
_NETWORK = frozenset(
    """dr data_rate sf spread_factor bw bandwidth bit_rate freq frequency port toa airtime consumed_airtime
    adr size payload_size reported_at rf_chain rfch chan tmst lsnr from to""".split()
)
# Words that show a battery to be what is watched: a house's, a boat's or a UPS's.
_STORAGE = frozenset("soc soh charge dc pv solar inverter bms ups mppt charger".split())
_LOAD = frozenset(["current", "power", "apower", "amps", "watts"])
_DRAWN = frozenset(
    "w kw ma wh kwh ah runtime time discharge".split()
)  # which a sensor does not tell of its own
_PLANT_POWER = re.compile(r"(^|_)(pv|solar|inverter|grid|ups|bms|mppt)_(power|w|kw|watts|load)(_w|_kw)?$")
_RECEIVED = frozenset(["freq", "noise", "mod"])  # by rtl_433, beside `rssi` and `snr`
# Where a brightness is a lamp's. A topic that only says `light` may as well be a light sensor's.
_LAMP_TOPIC = re.compile(r"/light/[^/]+/(?:state|status)$|/status/light:\d+$|/(?:set|command)$|^zigbee2mqtt/")
_BRIDGE = frozenset("info health state logging log devices groups definitions event response stats".split())


def left_out(names: Iterable[str], values: Mapping[str, Sequence[float]] | None = None) -> dict[str, str]:
    """Which of a stream's fields are housekeeping, each with a few words that say why.

    Give all of the stream's fields at once, as one is judged by the others. A meter's total has the reason
    `TOTAL`. With `values`, the successive readings of each field, those overrule a name that they do not fit.

    >>> left_out(["temperature", "battery", "voltage"])
    {'battery': "the sensor's own battery", 'voltage': "the sensor's own battery"}
    >>> left_out(["kwh"]), left_out(["kwh"], {"kwh": [1, 3, 2, 4, 1, 2, 1]})
    ({'kwh': 'a running total'}, {})
    """
    parts = {name: ["_".join(words(part)) for part in name.split(".")] for name in names}
    reasons = _lamp_settings(parts) | _envelope(parts)
    beside: dict[str, set[str]] = {}  # the last parts of the names in each part of the message
    for name in parts:
        beside.setdefault(name.rpartition(".")[0], set()).add(last_part(name))
    is_storage = any(_is_storage(name) for name in parts)
    for name in parts.keys() - reasons.keys():
        group = next((_GROUPS[part] for part in parts[name][:-1] if part in _GROUPS), None)
        reason = group or by_name(name) or _by_neighbours(last_part(name), beside[name.rpartition(".")[0]])
        readings = (values or {}).get(name, ())
        if _BY_PROCESS.search(name):
            reason = IDENTITY
        elif not reason and are_times(readings):
            reason = CLOCK
        if reason and not refutes(claim(name, reason), readings) and not (reason == BATTERY and is_storage):
            reasons[name] = reason
    if len(reasons) == len(parts):  # a tank's level, from a sensor that also tells its signal
        for name in parts:
            others = beside[name.rpartition(".")[0]]
            if last_part(name) == "distance" and reasons[name] == RADIO and "txpower" not in others:
                del reasons[name]
    return {name: reasons[name] for name in parts if name in reasons}


def _envelope(parts: Mapping[str, list[str]]) -> dict[str, str]:
    firsts = {path[0] for path in parts.values()}
    if not (any(_WRAPPED.intersection(path) for path in parts.values()) or {"from", "to", "id"} <= firsts):
        return {}
    inside = {name for name, path in parts.items() if _CONTENTS.intersection(path[:-1])}
    return {
        name: ENVELOPE
        for name, path in parts.items()
        if name not in inside and (inside or path[0] in _WRAPPERS or path[-1] in _NETWORK)
    }


# A light sensor or a colour probe may send any of these too, so what stands beside them decides.
_LEVELS = frozenset(["brightness", "bri", "dimmer"])
_COLOURS = frozenset("color colour hsb rgb ct hue mireds".split())
_LAMP_EXTRAS = frozenset(
    "white channel red green blue sat saturation xy gain scheme speed fade led effect transition".split()
)
_SWITCHED = frozenset("state on ison output linkquality".split())  # the last, as words are seldom read
_SENSED = frozenset("lux illuminance ambient clear".split())
_CLIMATE = frozenset(["temperature", "temp", "humidity", "pressure", "battery"])


def _lamp_settings(names: Iterable[str], is_switched: bool = False) -> dict[str, str]:
    """`is_switched`: something other than its fields suggests a lamp."""
    # Each goes by its first word: `color_temp`, `color.x`, `Dimmer1`, `level_config.on_level`.
    leads = {name: found[0] for name in names if (found := words(name))}
    present = set(leads.values())
    has_level, has_colour = bool(present & _LEVELS), bool(present & _COLOURS)
    is_switched = (is_switched or bool(present & _SWITCHED)) and not present & _CLIMATE
    if present & _SENSED:
        settings = {"dimmer"}
    elif has_level and has_colour:
        settings = {*_LEVELS, *_COLOURS, *_LAMP_EXTRAS}
    elif "dimmer" in present or (is_switched and (has_level or "color" in present)):
        settings = {*_LEVELS, "color", "transition"}
        if "dimmer" in present and present & {"heap", "uptime"}:  # Tasmota, whose `Speed` is that of a fade
            settings |= _LAMP_EXTRAS
    else:
        return {}
    return {name: LAMP for name, lead in leads.items() if lead in settings and not _is_electric(name)}


def _is_electric(name: str) -> bool:
    """A lamp may meter itself, as in `dimmer_power`, or tell how hot it is."""
    found = set(words(name))
    return bool(found & {*_LOAD, "voltage", "energy"} or (found & _CLIMATE and not found & _COLOURS))


def _is_storage(name: str) -> bool:
    found = set(words(name))
    if found & {"soc", "soh"} or _PLANT_POWER.search("_".join(words(name))):
        return True
    return bool(found & {"battery", "batt", "bat"} and found & (_STORAGE | _LOAD | _DRAWN))


def _by_neighbours(last: str, beside: set[str]) -> str | None:
    if last == "distance" and "rssi" in beside:  # a Bluetooth gateway works it out from the signal
        return RADIO
    if last in _RECEIVED and {"rssi", "snr"} <= beside:
        return RADIO
    if last in ("voltage", "volt") and not beside & _LOAD and any(by_name(o) == BATTERY for o in beside):
        return BATTERY
    if last == "objects" and "heap_used" in beside:  # of Tasmota's script engine
        return DEVICE
    if last in ("unit", "type", "node", "address", "addr") and beside & {"id", "idx"}:
        return IDENTITY
    return None


def left_out_of_topic(
    pattern: str, topic: str, names: Iterable[str], values: Mapping[str, Sequence[float]] | None = None
) -> dict[str, str]:
    """As `left_out`, for the fields of a topic that the wildcard `pattern` matches.

    If it returns all the `names`, the topic gets no stream. A bare number has the name "value", and is judged
    by the levels that the wildcards stand for: what the owner has spelled out is wanted.

    >>> left_out_of_topic("homie/#", "homie/shed/$stats/signal", ["value"])
    {'value': 'about the device itself'}
    >>> left_out_of_topic("N/#", "N/1/system/0/Dc/Battery/Voltage", ["value"])
    {}
    """
    names, levels = list(names), topics.captures(pattern, topic) or []
    is_bridge = any(a == "bridge" and b in _BRIDGE for a, b in pairwise(topic.split("/")) if b in levels)
    if is_bridge or any(level.startswith("$") for level in levels):
        return dict.fromkeys(names, DEVICE)
    reasons = left_out(names, values) | _lamp_settings(names, bool(_LAMP_TOPIC.search(topic)))
    if "value" in names and (
        reason := _by_levels(bare_name(pattern, topic), topic, (values or {}).get("value", ()))
    ):
        # Victron sends the bounds of a value with it.
        reasons |= {name: reason for name in names if name in ("value", "min", "max")}
    return reasons


def bare_name(pattern: str, topic: str) -> str:
    """What the levels that the wildcards stand for call a bare number."""
    levels = topics.captures(pattern, topic) or []
    named = [level for level in levels if level.lower() not in topics.NAMELESS and not level.isdigit()]
    # An earlier level of several words is a device's or a room's name, such as `wifi-plug`.
    return ".".join(
        [level for level in named[:-1] if level.isalpha() and len(words(level)) == 1] + named[-1:]
    )


def _by_levels(name: str, topic: str, values: Sequence[float]) -> str | None:
    if last_part(name) in _RECEIVED and "rtl" in words(topic):
        return RADIO
    reason = left_out([name], {name: values}).get(name) if name else None
    return None if reason == BATTERY and _STORAGE.intersection(words(topic)) else reason
