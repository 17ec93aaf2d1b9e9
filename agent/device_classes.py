"""The one table of what is done with a field, by its class, and the classes that fields' names suggest.

Discovery, wildcards, `sniff`, the sentences and the page all ask here.
"""

import re
from functools import lru_cache
from typing import NamedTuple

DAY = 86_400.0


class DeviceClass(NamedTuple):
    is_learned: bool = False  # whether the learned checks may alert on it
    priority: str | None = None  # of its problems
    words: tuple[str, ...] = ()  # of a switch: what it is at 0 and at 1
    above: float | None = None  # the limits that it has unless the config gives one
    below: float | None = None
    # A weak battery rallies in the warmth of each day. So it has recovered only at this reading, or, where
    # that shows nothing, once it has been inside its limit for so many seconds.
    recovers_at: float | None = None
    recovers_after: float = 0.0

    @property
    def is_alarm(self) -> bool:
        return self.above is not None and self.priority != "low"


def _alarm(off: str, on: str, priority: str = "urgent") -> DeviceClass:
    return DeviceClass(priority=priority, words=(off, on), above=0.0)


CLASSES = {
    "leak": _alarm("dry", "wet"),
    "smoke": _alarm("clear", "detecting smoke"),
    "gas": _alarm("clear", "detecting gas"),
    "carbon_monoxide": _alarm("clear", "detecting carbon monoxide"),
    "safety": _alarm("quiet", "raising its alarm"),
    "problem": _alarm("working", "reporting a fault", "normal"),
    "reading": DeviceClass(is_learned=True),
    "running": DeviceClass(is_learned=True, words=("off", "on")),
    "ambient": DeviceClass(is_learned=True, priority="low"),
    "battery": DeviceClass(priority="low", below=15.0, recovers_at=50.0, recovers_after=3 * DAY),
    "battery_low": _alarm("charged", "low on battery", "low")._replace(recovers_after=3 * DAY),
    "door": DeviceClass(words=("closed", "open")),
    "contact": DeviceClass(words=("open", "closed")),
    "motion": DeviceClass(words=("clear", "detecting motion")),
    "lock": DeviceClass(words=("locked", "unlocked")),
    "rain": DeviceClass(words=("dry", "wet")),
    "detector": DeviceClass(words=("clear", "detecting something")),
    "switch": DeviceClass(words=("off", "on")),
}
ALARMS = frozenset(name for name, each in CLASSES.items() if each.is_alarm)
BATTERIES = "battery", "battery_low"

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
# The last word of a name, after those that only say "this is a switch".
_LAST_WORDS = {
    **dict.fromkeys(["leak", "leakage", "leaking", "waterleak", "flood", "flooded", "flooding"], "leak"),
    **dict.fromkeys(["door", "window", "gate", "lid", "hatch"], "door"),
    **dict.fromkeys(["motion", "occupancy", "presence", "pir"], "motion"),
    "contact": "contact",
}
# These also name measurements, as `smoke: 412` from an analog probe.
_DOUBTFUL_WORDS = {
    "smoke": "smoke",
    **dict.fromkeys(["co", "monoxide"], "carbon_monoxide"),
    "gas": "gas",
    "wet": "leak",
}
_ALARM_WORDS = frozenset(["alarm", "detected", "detector"])
_BEFORE_ALARM = {"water": "leak", "fire": "smoke"}
_FILLERS = _ALARM_WORDS | {"sensor", "state", "status", "open", "opened", "value"}
# With only these, a name says nothing of where its switch is.
_PLAIN_WORDS = {
    *_LAST_WORDS,
    *_DOUBTFUL_WORDS,
    *_FILLERS,
    *"fire water moisture carbon safety problem".split(),
}
_PLAIN_WORDS |= {"battery", "low", "ok", "level", "opening", "is", "sos"}


def table(words_by_meaning: dict[str, str]) -> dict[str, str]:
    """The meaning of each word, from the words of each meaning with spaces between them."""
    return {word: meaning for meaning, listed in words_by_meaning.items() for word in listed.split()}


@lru_cache(4096)
def words(name: str) -> tuple[str, ...]:
    return tuple(word.lower() for word in _WORD.findall(name))


@lru_cache(4096)
def class_by_name(name: str, is_worded: bool = True) -> str | None:
    """The class that a field has if it proves to be a switch. `is_worded`: it came as `true` or `ON`.

    >>> [class_by_name(name) for name in ("water_leak", "sink/flood/state", "door_open", "leak_rate")]
    ['leak', 'leak', 'door', None]
    >>> [class_by_name(name, is_worded=False) for name in ("smoke", "smoke_alarm", "water_detected")]
    [None, 'smoke', 'leak']
    """
    found = list(words(name))
    says_alarm = False
    while found and found[-1] in _FILLERS:
        says_alarm |= found.pop() in _ALARM_WORDS
    if not found or not {"no", "mute", "silence", "test", "enable", "reset"}.isdisjoint(found):
        return None
    if says_alarm and found[-1] in _BEFORE_ALARM:
        return _BEFORE_ALARM[found[-1]]
    return _LAST_WORDS.get(found[-1]) or (_DOUBTFUL_WORDS.get(found[-1]) if is_worded or says_alarm else None)


def names_an_alarm(name: str, is_worded: bool = True) -> bool:
    return (found := class_by_name(name, is_worded)) is not None and CLASSES[found].is_alarm


# The words in which a switch may come, besides `true` and `ON`.


class State(NamedTuple):
    value: float
    device_class: str  # that the word suggests; empty if any switch might say it


STATES = {
    word: State(float(value), device_class)
    for device_class, *at_0_and_1 in [
        ("door", "close closed shut", "open opened"),
        ("lock", "lock locked", "unlock unlocked"),
        ("leak", "dry no_leak", "wet leak flood"),
        ("motion", "no_motion unoccupied vacant", "motion occupied"),
        ("detector", "clear cleared undetected not_detected", "detected"),
        ("", "no inactive", "yes active"),
    ]
    for value, spellings in enumerate(at_0_and_1)
    for spelling in spellings.split()
    for word in (spelling, spelling.replace("_", " "))
}
# Under these names such a word is something else: a thermocouple is `open`, a mode `dry`, the sky `clear`.
_NO_SWITCH = frozenset(
    "temp temperature thermocouple probe rtd volt volts voltage current resistance ohm ohms position"
    " mode preset program action command cmd weather sky condition conditions summary".split()
)
_WET_WITHOUT_HARM = frozenset("rain raining soil plant garden lawn leaf road ground laundry".split())


def may_be_switch(name: str) -> bool:
    last = [word for word in words(name) if word not in ("value", "state", "status", "c", "f")][-1:]
    return _NO_SWITCH.isdisjoint(last) and "child" not in words(name)  # a child lock is a setting


def names_a_state(name: str) -> bool:
    """Whether a word such as `open` is a reading under this name, even if the config does not ask for it.

    >>> [names_a_state(name) for name in ("sensor.state", "door", "valve_type")]
    [True, True, False]
    """
    return name.rpartition(".")[2].lower() in ("value", "state", "status") or bool(class_by_name(name))


def class_by_words(suggested: str, name: str, place: str = "") -> str:
    """The class of a field whose words suggest one. `place` is its topic.

    >>> class_by_words("door", "contact"), class_by_words("detector", "smoke"), class_by_words("leak", "rain")
    ('door', 'smoke', 'rain')
    """
    by_name = class_by_name(name)
    if suggested == "detector" and by_name not in (None, "contact"):
        return by_name or suggested
    if suggested == "leak" and by_name != "leak" and _WET_WITHOUT_HARM.intersection(words(f"{place} {name}")):
        return "rain"
    return suggested


def is_plain(name: str) -> bool:
    """Whether its stream's name says better whose switch it is.

    >>> is_plain("water_leak"), is_plain("Dishwasher leak"), is_plain("leak2")
    (True, False, False)
    """
    return name.isascii() and _PLAIN_WORDS.issuperset(words(name)) and not any(map(str.isdigit, name))


def word_for(device_class: str | None, value: float) -> str | None:
    """None unless it is a switch's reading."""
    own = CLASSES[device_class].words if device_class in CLASSES else ()
    return own[int(value)] if own and value in (0, 1) else None
