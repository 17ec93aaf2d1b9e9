"""What a device has announced of one of its sensors, in whichever dialect. Equal entities read alike."""

import json
import re
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

MAX_NAME = 100  # characters
MAX_TOPIC = 512

# Home Assistant's classes of binary sensor that somebody must hear of.
ALARMS = frozenset(["moisture", "smoke", "gas", "carbon_monoxide", "safety"])

# Controls, surrogates and what Unicode calls non-characters.
_PLANE_ENDS = "".join(chr(plane << 16 | end) for plane in range(17) for end in (0xFFFE, 0xFFFF))
_NOT_IN_TOPICS = re.compile(rf"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufdd0-\ufdef{_PLANE_ENDS}]")


class BadAnnouncement(Exception):
    """Its text is the cause, in a few words for the owner."""


class Payload:
    """One message, parsed at most once however many entities read it."""

    def __init__(self, data: bytes) -> None:
        self.data = data

    @cached_property
    def text(self) -> str:
        return self.data.decode(errors="replace").strip()

    @cached_property
    def json(self) -> Any:
        """None if it is not JSON."""
        try:
            return json.loads(self.text, strict=False)
        except (ValueError, RecursionError):
            return None


# A number, or 1 and 0 for on and off. None if the message says nothing of it. It never raises.
Read = Callable[[Payload], float | None]


@dataclass(frozen=True)
class Source:
    topic: str  # it may have wildcards
    read: Read


@dataclass(frozen=True, kw_only=True)
class Entity:
    id: str  # the same for as long as it is the same sensor, also when it or its device is renamed
    device: str  # its device's id, of which the same holds
    device_name: str = ""  # empty if this announcement does not give it
    name: str = ""  # without its device's
    key: str = ""  # the dotted path of its value in a JSON message, as a configured stream would name it
    is_binary: bool = False
    device_class: str = ""  # Home Assistant's
    state_class: str = ""
    unit: str = ""
    is_aside: bool = False  # a setting, a diagnostic, or disabled by default
    topic: str = ""  # it may have wildcards
    read: Read | None = None
    also: tuple[Source, ...] = ()  # where else it tells its state
    unreadable: str = ""  # why `read` is None, in a few words for the owner
    expire_after: float | None = None  # seconds
    off_delay: float | None = None  # it only ever says that it is on, which then lasts so many seconds
    availability: tuple[Source, ...] = ()  # each reads 1 for available
    availability_mode: str = "latest"  # or "all" or "any"

    @property
    def sources(self) -> tuple[Source, ...]:
        return (Source(self.topic, self.read), *self.also) if self.read else ()

    @property
    def is_alarm(self) -> bool:
        return self.is_binary and self.device_class in ALARMS


def plain_text(value: object) -> str:
    """A name that is safe to print. Empty for what is neither text nor a whole number.

    >>> plain_text(" Küche\\n\\x00 oben "), plain_text(None)
    ('Küche oben', '')
    """
    if type(value) not in (str, int):
        return ""
    spaced = " ".join(str(value)[: 4 * MAX_NAME].split())
    return " ".join("".join(filter(str.isprintable, spaced)).split())[:MAX_NAME].rstrip()


def plain_id(value: object) -> str:
    """As `plain_text`, but long ids that differ only at their ends stay apart."""
    text = plain_text(value)
    if isinstance(value, str) and len(value) > MAX_NAME:
        return f"{text}~{zlib.crc32(value.encode(errors='replace')):08x}"
    return text


def is_filter(topic: str) -> bool:
    """Whether it can be subscribed to. A broker hangs up on a client that asks for a bad one."""
    if not 0 < len(topic) <= MAX_TOPIC or _NOT_IN_TOPICS.search(topic) or topic.startswith("$share/"):
        return False
    levels = topic.removesuffix("/#").split("/")
    return not any("#" in level or ("+" in level and level != "+") for level in levels)


def without_device(name: str, device_name: str) -> str:
    """
    >>> without_device("Hall Temperature", "hall"), without_device("Hallway", "Hall")
    ('Temperature', 'Hallway')
    """
    start, rest = name[: len(device_name)], name[len(device_name) :]
    if device_name and start.lower() == device_name.lower() and rest[:1] in " _-:":
        return rest.lstrip(" _-:")
    return name
