"""A problem: the conditions that have one cause, and what each phone has been told of them.

Times are on the wall clock, as a problem outlasts restarts. A recording without times counts samples.
"""

import math
import re
from dataclasses import dataclass, fields, replace
from dataclasses import field as made
from typing import Any, TypeAlias

from agent.alerts.alert import Alert, from_message, to_message
from agent.config.settings import PRIORITIES
from icid_lite import Move

HOUR, DAY = 3600.0, 86_400.0
# Like changes join for this many paces after the latest did. A pace is how long the first took to show.
JOIN_PACES, LONGEST_PACE = 12.0, HOUR
# News that can wait is told once a pace has passed without more, or at the latest after this many.
MOST_LULLS = 3.0
# From the second time on, it waits this many paces, so that a fault which spreads for hours rings thrice.
LATER_PACES = 6.0
# Two fields are of a kind if their usual levels differ by no more than this share, or than their moves.
SAME_LEVEL = 0.35
REMINDERS = HOUR, 4 * HOUR  # after it became urgent, and then on each full day
_TEMPERATURE = re.compile(r"temp|°[CF]", re.IGNORECASE)

Key: TypeAlias = tuple[str, str, str]  # the stream, the field or "", and what is wrong


@dataclass(eq=False)
class Condition:
    stream: str
    field: str
    what: str  # "above", "below", "change" or "silent"; or the name of a trouble that the agent has itself
    priority: str
    text: str  # the sentence with which it began, or last grew worse
    began: float
    found: float
    alert: Alert | None = None
    revision: int = 1  # rises as it grows worse
    episodes: int = 1
    ended: float | None = None
    ending: str = ""  # the sentence for that
    is_quiet: bool = False  # it is listed, and is no news
    is_waiting: bool = False  # its news waits for more of the kind
    told: dict[str, int] = made(default_factory=dict)  # by output, its `mark` then; "" stands for any
    current: str = ""  # a sentence of how it stands now, if its check has one
    reading: str = ""
    words: str = ""  # the owner's, with which its sentences begin
    state: str = ""  # of a switch or a battery, as in "Under sink was wet"
    is_battery: bool = False
    known_excess: float | None = None  # how far it was beyond its limit when the owner acknowledged it
    patience: float = 0.0  # seconds for which phones are not told, in case it passes

    @property
    def key(self) -> Key:
        return self.stream, self.field, self.what

    @property
    def is_open(self) -> bool:
        return self.ended is None

    @property
    def is_limit(self) -> bool:
        return self.what in ("above", "below")

    @property
    def mark(self) -> int:
        """Differs whenever there is something new to say. To end and return unnoticed is nothing new."""
        return self.revision if self.is_open else -self.episodes

    def last_told(self, output: str) -> int:
        return self.told.get(output, self.told.get("", 0))

    def is_news(self, output: str) -> bool:
        return not self.is_quiet and self.last_told(output) != self.mark

    @property
    def pace(self) -> float:
        return min(max(self.found - self.began, 0.0), LONGEST_PACE)

    @property
    def move(self) -> Move | None:
        if (alert := self.alert) is None:
            return None
        return next((move for move in alert.moves if alert.fields[move.field] == self.field), None)

    @property
    def unit(self) -> str:
        return self.alert.units[self.alert.moves.index(move)] if self.alert and (move := self.move) else ""

    @property
    def is_temperature(self) -> bool:
        name = self.stream if self.field == "value" else self.field
        return bool(_TEMPERATURE.search(f"{name} {self.unit}"))

    def is_like(self, other: "Condition") -> bool:
        """Whether one cause is likely to be behind both, had they begun together."""
        if (self.what, self.priority) != (other.what, other.priority) or not (self.alert and other.alert):
            return False
        if self.what == "silent":
            return self.stream == other.stream if self.field or other.field else True
        is_same_quantity = (
            self.stream == other.stream
            or self.field.casefold() == other.field.casefold()
            or (self.is_temperature and other.is_temperature)
        )
        own, theirs = self.move, other.move
        if not (is_same_quantity and own and theirs) or len({self.unit, other.unit} - {""}) > 1:
            return False
        if self.is_limit:
            return self.alert.limit == other.alert.limit
        levels = own.before.median, theirs.before.median
        moved = max(abs(each.after.median - each.before.median) for each in (own, theirs))
        is_near = abs(levels[0] - levels[1]) <= max(SAME_LEVEL * max(map(abs, levels)), moved)
        return own.how == theirs.how and is_near


@dataclass(eq=False)
class Problem:
    id: str
    conditions: dict[Key, Condition] = made(default_factory=dict)
    acknowledged: bool = False
    joined_at: float = 0.0  # when the latest condition was found
    # When news began to wait, and when it is to be told. How often such news has been.
    waiting_since: float = math.inf
    tell_at: float = math.inf
    updates: int = 0
    flicker: float = 0.0  # the seconds for which an end waits, as it has returned before
    urgent_since: float = math.inf
    reminded_at: float = -math.inf
    reminders: int = 0
    told_reminders: dict[str, int] = made(default_factory=dict)  # by output

    @property
    def open(self) -> list[Condition]:
        return [each for each in self.conditions.values() if each.is_open]

    @property
    def lead(self) -> Condition | None:
        """The earliest open condition."""
        return next((each for each in self.conditions.values() if each.is_open), None)

    @property
    def priority(self) -> str:
        return highest([each.priority for each in self.open])

    @property
    def streams(self) -> list[str]:
        return list(dict.fromkeys(each.stream for each in self.open or self.conditions.values()))

    @property
    def is_group(self) -> bool:
        """Whether it spans more than one field."""
        first = next(iter(self.conditions))[:2]
        return any(key[:2] != first for key in self.conditions)

    def is_joined_by(self, new: Condition) -> bool:
        """Whether it began close enough to this one, and is like it or is more of the same on a member."""
        if (lead := self.lead) is None or not lead.alert:
            return False
        if new.what == "silent":  # they were all quiet before the first was missed
            return new.is_like(lead) and new.began <= lead.found and lead.began <= new.found
        if abs(new.found - self.joined_at) > max(JOIN_PACES * lead.pace, 60.0):
            return False
        if new.is_like(lead):
            return True
        is_same_kind = (new.what, new.priority) == ("change", lead.priority) and lead.what == "change"
        return is_same_kind and len(streams := self.streams) > 1 and new.stream in streams

    def wait(self, condition: Condition, time: float, lull: float) -> None:
        condition.is_waiting = True
        self.waiting_since = min(self.waiting_since, time)
        self.tell_at = min(time + lull, self.waiting_since + MOST_LULLS * lull)

    def lull(self, condition: Condition) -> float:
        """The seconds without more news after which that of this condition is told."""
        if condition.is_open and condition.patience:
            return min(each.patience for each in (condition, *self.open))
        if condition.what != "change":
            return 0.0 if condition.is_open else condition.pace
        pace = (self.lead or condition).pace
        return pace * LATER_PACES if self.updates or not condition.is_open else pace

    def release(self) -> None:
        for condition in self.conditions.values():
            condition.is_waiting = False
        self.waiting_since = self.tell_at = math.inf

    def next_reminder(self, every: float | None) -> float:
        """`every` is the `remind` setting."""
        age = max(self.reminded_at - self.urgent_since, 0.0)
        if every == math.inf or self.urgent_since == math.inf:
            return math.inf
        early = [] if every else [each for each in REMINDERS if each > age]
        return self.urgent_since + min(early, default=(age // (every or DAY) + 1) * (every or DAY))

    def export(self) -> dict[str, Any]:
        conditions = [
            _changed(each) | ({"alert": to_message(each.alert)} if each.alert else {})
            for each in self.conditions.values()
        ]
        return _changed(self) | {"conditions": conditions}

    @classmethod
    def restored(cls, facts: dict[str, Any]) -> "Problem":
        """Raises KeyError, TypeError or ValueError if they are none."""
        conditions = [
            Condition(**each | {"alert": from_message(each["alert"]) if "alert" in each else None})
            for each in facts["conditions"]
        ]
        if not conditions or any(each.priority not in PRIORITIES for each in conditions):
            raise ValueError("a problem has no conditions, or one has no priority")
        return replace(cls(**facts), conditions={each.key: each for each in conditions})


def highest(priorities: list[str]) -> str:
    return max(priorities, key=PRIORITIES.index, default="low")


def _changed(value: Condition | Problem) -> dict[str, Any]:
    """The attributes that differ from their defaults."""
    own = {each.name: getattr(value, each.name) for each in fields(value)}
    return {each.name: own[each.name] for each in fields(value) if own[each.name] != each.default}
