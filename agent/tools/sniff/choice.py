"""How each field that was heard is to be watched, or why it is not.

What is housekeeping is the daemon's decision. This adds what takes a line in a config: rates, switches, and
the numbers of a metering plug. No range is trusted, as a compressor may have rested all the while.
"""

import re
from dataclasses import dataclass
from itertools import pairwise

from agent.device_classes import CLASSES, names_an_alarm, words
from agent.streams import housekeeping
from agent.streams.doubts import SAG_SHARE, Claim, counts_up
from agent.streams.field_selector import LEAST_REPORTS
from agent.streams.housekeeping import CLOCK, DEVICE, LAMP, SETTING, TOTAL, last_part
from agent.tools.sniff.survey import Field, Tally
from agent.topics import last_name

LEAST_MAINS = 90.0  # volts
GRID_TOLERANCE = 0.1  # a healthy grid keeps within this share of its voltage
# Of a switch's step: one that is merely used more or less often moves its average by less.
SWITCH_CHANGE = 0.25
_POWER = frozenset(["power", "apower", "active_power", "act_power", "power_w"])
_DERIVED = frozenset(
    "apparent_power aprt_power power_apparent reactive_power power_reactive factor power_factor pf".split()
)
_RESTARTED = frozenset("today yesterday day daily week month year period minute".split())
_PULSES = frozenset(["counter", "count", "pulses"])
_PULSE_INPUT = re.compile(r"COUNTER\.C\d+|(?:.*[._])?pulses")  # the first is Tasmota's
_METERS = frozenset(["meter", "watermeter", "gasmeter"])
_DIALS = frozenset("value reading volume water gas liters litres gallons l m".split())  # m3 has the word m
_SWITCHES = frozenset("reed relay switch".split())
_SELF_CHECKS = frozenset("tamper test mute muted silence buzzer preheat indicator".split())  # of an alarm
_COMMANDS = frozenset(["cmnd", "set", "command", "RESULT"])  # levels of a topic


@dataclass(frozen=True)
class Choice:
    kind: str  # reading, rate, alarm, switch (a machine's, so learned), state (a door, motion), or out
    note: str = ""
    settings: str = ""  # in YAML
    is_default: bool = False  # the daemon does the same if the config names no fields


def choose(tally: Tally, pattern: str | None = None) -> dict[str, Choice]:
    """`pattern` is the wildcard that found its topic."""
    reasons = _housekeeping(tally, pattern)
    least = min(LEAST_REPORTS, max((each.count for each in tally.fields.values()), default=0))
    classes = {name: found for name in tally.fields if (found := tally.class_of(name))}
    has_alarm = any(CLASSES[each].is_alarm for each in classes.values())
    is_command = not _COMMANDS.isdisjoint((tally.topic or "").split("/"))
    choices = {}
    for name, field in tally.fields.items():
        is_switch = (
            name in tally.switches or name in classes or (field.is_binary and last_part(name) in _SWITCHES)
        )
        if name in tally.split_by:
            choices[name] = Choice("out", "says which device it is", is_default=True)
        elif is_switch and is_command:
            choices[name] = Choice("out", "a command, or the answer to one", is_default=True)
        elif name in classes and reasons.get(name) != SETTING:
            choices[name] = _of_class(tally, name, classes[name], name in reasons)
        elif reasons.get(name) == TOTAL:
            choices[name] = _total(_label(tally, name), is_plug(tally))
        elif _is_pulses_or_dial(tally, name, field):
            choices[name] = _RATE
        elif name in reasons:
            choices[name] = Choice("out", reasons[name], is_default=True)
        elif name in tally.switches and has_alarm and _SELF_CHECKS.intersection(words(name)):
            choices[name] = Choice("out", DEVICE, is_default=True)
        elif name in tally.switches and pattern and LAMP in reasons.values():
            choices[name] = Choice("out", LAMP, is_default=True)
        elif is_switch:
            choices[name] = _switch(tally, name)
        elif field.count < least and tally.topic is None:  # a message arrives whole
            choices[name] = Choice("out", "too rare to tell from a garbled line", is_default=True)
        else:
            choices[name] = _reading(tally, name, field)
    if not watched(choices) and pattern is None:
        # What the owner has pointed at is wanted, even if it looks like housekeeping.
        counts = [name for name in choices if choices[name].note == CLOCK and _PULSES & {*words(name)}]
        named = Choice("reading", "there is nothing else to watch")
        choices |= dict.fromkeys(counts, _RATE) or {n: named for n in choices if n not in tally.split_by}
    return choices


def watched(choices: dict[str, Choice]) -> dict[str, Choice]:
    return {name: choice for name, choice in choices.items() if choice.kind != "out"}


def is_passed_over(tally: Tally, pattern: str) -> bool:
    """Whether that wildcard gives it no stream, as it sends only plain switches and housekeeping."""
    is_read = any(each.kind == "alarm" and each.is_default for each in choose(tally, pattern).values())
    return not is_read and tally.fields.keys() <= tally.switches | _housekeeping(tally, pattern).keys()


def is_plug(tally: Tally) -> bool:
    """Whether it meters an appliance on the mains."""
    has_power = any(last_part(name) in _POWER and name not in tally.switches for name in tally.fields)
    return has_power and any(
        _is_mains(name, field) or housekeeping.is_meter(name) for name, field in tally.fields.items()
    )


_RATE = Choice("rate", "a counter, so how fast it grows is watched", "rate: true")


def _housekeeping(tally: Tally, pattern: str | None) -> dict[str, str]:
    # The totals of several meters would seem to rise and fall.
    values = {} if tally.split_by else {name: each.first for name, each in tally.fields.items()}
    if pattern is None or tally.topic is None:
        reasons, bare = housekeeping.left_out(tally.fields, values), "value"
    else:
        reasons = housekeeping.left_out_of_topic(pattern, tally.topic, tally.fields, values)
        bare = housekeeping.bare_name(pattern, tally.topic)
    claims = {
        name: housekeeping.claim(bare if name == "value" else name, why) for name, why in reasons.items()
    }
    sagged = [
        name
        for name in values
        if claims.get(name) in (Claim.RISES, Claim.CELL) and _has_sagged(tally.fields[name])
    ]
    return {name: why for name, why in reasons.items() if name not in sagged}


def _has_sagged(field: Field) -> bool:
    """Whether it fell well below its first readings later on, and not as far as a reset would take it."""
    least = min(field.first, default=0.0)
    return least / 2 < field.low < (1 - SAG_SHARE) * least


def _label(tally: Tally, name: str) -> str:
    """A bare number is named by its topic."""
    return ".".join(tally.topic.split("/")[-2:]) if tally.topic and name == "value" else name


def _is_pulses_or_dial(tally: Tally, name: str, field: Field) -> bool:
    """A volume may as well be a tank's, whose falls a rate would hide, so something must say "meter"."""
    if field.first != sorted(field.first):
        return False
    if _PULSE_INPUT.fullmatch(name):
        return field.low < field.high or name.startswith("COUNTER")
    own = set(words(_label(tally, name).removesuffix(".state").rpartition(".")[2]))
    is_meter = not _METERS.isdisjoint(words(f"{tally.topic} {name}"))
    return field.low > 0 and bool(own) and own <= _DIALS | _METERS and is_meter


def _total(label: str, has_power: bool) -> Choice:
    if _RESTARTED.intersection(words(label)):
        return Choice("out", "a total that starts again and again", is_default=True)
    if has_power:  # or one fault would be two alerts, the first in worse words
        note = "a counter, kept as a rate; `min_change` leaves alerts to the power"
        return Choice("rate", note, "rate: true, min_change: 1000")
    return _RATE


def _of_class(tally: Tally, name: str, device_class: str, is_housekeeping: bool) -> Choice:
    row = CLASSES[device_class]
    is_bare = name == "value"
    settings = [f"class: {device_class}"] if is_bare else []
    if row.is_alarm:
        note = f"an alarm, {row.priority} as soon as it is {row.words[1]}"
        is_found = names_an_alarm(last_name(tally.topic or "") if is_bare else name) and not is_housekeeping
        return Choice("alarm", note, ", ".join([*settings, f"above: {row.above:g}"]), is_default=is_found)
    note = f"{device_class}, which gives no alert"
    if "open" in row.words:
        limit = "above: 0" if row.words[1] == "open" else "below: 1"
        note = f"a door or window; to hear when it stays open, add `{limit}, for: 10m`"
    return Choice("state", note, ", ".join(settings))


def _switch(tally: Tally, name: str) -> Choice:
    first = tally.fields[name].first
    limit = "below: 1" if 2 * sum(first) > len(first) else "above: 0"
    note = f"a switch, 1 for true or ON; for a quick alert, add `{limit}, for: 10m`"
    return Choice("switch", note, f"min_change: {SWITCH_CHANGE}")


def _is_mains(name: str, field: Field) -> bool:
    return "voltage" in words(name) and field.high >= LEAST_MAINS


def _reading(tally: Tally, name: str, field: Field) -> Choice:
    last = last_part(name)
    if counts_up(field.first):
        steps = [later - earlier for earlier, later in pairwise(field.first)]
        is_clock = max(steps) < 1.02 * min(steps) and len(tally.fields) > 1
        return Choice("out", CLOCK, is_default=True) if is_clock else _RATE
    if last == "device_temperature":
        return Choice("out", DEVICE)
    if last in _DERIVED and is_plug(tally):
        return Choice("out", "follows from the power and the current")
    if _is_mains(name, field) and is_plug(tally):
        note = "follows the grid, so only a large move is sent"
        return Choice("reading", note, f"min_change: {GRID_TOLERANCE * field.high:.0f}")
    return Choice("reading", is_default=True)
