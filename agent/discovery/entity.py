"""What a device has announced of one of its sensors, in whichever dialect. Equal entities read alike."""

from collections.abc import Callable
from dataclasses import dataclass


class Payload:
    """One message, parsed at most once however many entities read it."""

    def __init__(self, data: bytes) -> None:
        self.data = data


# A number, or 1 and 0 for on and off. None if the message says nothing of it. It never raises.
Read = Callable[[Payload], float | None]


@dataclass(frozen=True)
class Availability:
    topic: str  # it may have wildcards
    read: Read  # 1 for available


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
    unreadable: str = ""  # why `read` is None, in a few words for the owner
    expire_after: float | None = None  # seconds
    availability: tuple[Availability, ...] = ()
    availability_mode: str = "latest"  # or "all" or "any"
