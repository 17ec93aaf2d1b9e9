"""A stream's fields as the page shows them: in a person's units and words, and the one that matters first."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from agent import device_classes
from agent.alerts.numbers import rate_unit, spaced, unit_of
from agent.config import FieldSettings
from agent.device_classes import BATTERIES, CLASSES, DeviceClass, class_by_name, word_for
from agent.formats.times import from_text
from agent.store.history.layout import storable
from agent.store.history.reader import Latest
from agent.web.wording import exact

_SWITCH_NAMES = frozenset(["state", "switch", "relay", "running", "on"])
# The lower a field's rank, the sooner it is shown. It goes by its class, or else by its unit or its name.
_CLASS_RANKS = {
    **dict.fromkeys(["leak", "smoke", "gas", "carbon_monoxide", "safety"], 0),
    **dict.fromkeys(["door", "contact", "motion"], 1),
    "ambient": 6,
    **dict.fromkeys(["running", "switch"], 7),
    **dict.fromkeys(["problem", *BATTERIES], 8),
}
_WORD_RANKS = {
    **dict.fromkeys(["W", "kW", "power", "apower", "watts"], 2),
    **dict.fromkeys(["°C", "°F", "temperature", "temp"], 3),
    **dict.fromkeys(["V", "mV", "Hz", "voltage", "frequency", "humidity", "hum", "illuminance", "lux"], 6),
    "battery": 8,
}
_PLAIN_RANK = 4


@dataclass(frozen=True)
class Field:
    """Its value and limits are in its unit. What the history holds must first be multiplied by `factor`."""

    name: str
    unit: str
    value: float | None
    time: float | None
    limits: dict[str, float]  # by side
    broken: bool
    device_class: str | None = None
    factor: float = 1.0

    @property
    def kind(self) -> DeviceClass:
        return CLASSES.get(self.device_class or "", CLASSES["reading"])

    @property
    def is_battery(self) -> bool:
        return self.device_class in BATTERIES

    @property
    def word(self) -> str | None:
        return None if self.value is None else word_for(self.device_class, self.value)

    def limit_text(self, side: str) -> str:
        """What follows "alerts"."""
        limit = self.limits[side]
        beyond = [
            word
            for value, word in enumerate(self.kind.words)
            if (value > limit if side == "above" else value < limit)
        ]
        return f"when {beyond[0]}" if len(beyond) == 1 else f"{side} {exact(limit, 12)}{spaced(self.unit)}"


def fields_of(
    live: Mapping[str, Any],
    stored: Mapping[str, Latest],
    settings: Mapping[str, FieldSettings],
    troubled: Collection[str],
) -> list[Field]:
    """From a stream's report, which is empty if no agent watches it. Those in trouble come first."""
    latest = dict(stored)
    if heard := moment(live.get("last_heard")):
        for name, value in _by_stored_name(live, "latest").items():
            if value is not None and math.isfinite(value):
                latest[name] = Latest(heard, value)
    about, limits = _by_stored_name(live, "about"), _by_stored_name(live, "limits")
    if "limits" not in live:
        limits = {name: vars(own) for name, own in settings.items()}
    watched = dict.fromkeys([*map(storable, live.get("fields", ())), *(about or settings)])
    broken = set(map(storable, live.get("broken", ())))
    fields = [
        _field(
            name,
            about.get(name) or _about(settings.get(name)),
            latest.get(name),
            limits.get(name, {}),
            name in broken,
        )
        for name in dict.fromkeys([*watched, *latest])
    ]

    def order(field: Field) -> tuple[int, ...]:
        is_troubled = field.broken or field.name in troubled
        # A weak battery gives way to any other trouble.
        trouble = (not is_troubled, is_troubled and field.is_battery, not field.broken)
        return *trouble, field.name not in watched, field.value is None, _rank(field)

    return sorted(fields, key=order)


def moment(value: str | float | None) -> float | None:
    return from_text(value) if isinstance(value, str) else value


def _by_stored_name(live: Mapping[str, Any], key: str) -> dict[str, Any]:
    return {storable(name): value for name, value in (live.get(key) or {}).items()}


def _about(settings: FieldSettings | None) -> dict[str, Any]:
    """As the report would have it."""
    return {"unit": settings.unit, "rate": settings.rate, "class": settings.class_} if settings else {}


def _field(
    name: str, about: Mapping[str, Any], last: Latest | None, limits: Mapping[str, Any], broken: bool
) -> Field:
    unit, factor = about.get("unit") or unit_of(name, None), 1.0
    if about.get("rate"):
        unit, factor = rate_unit(unit)
    device_class = about.get("class")
    if not device_class and not unit and last and last.value in (0, 1):
        is_switch = not _SWITCH_NAMES.isdisjoint(device_classes.words(name)[-1:])
        device_class = class_by_name(name, is_worded=False) or ("running" if is_switch else None)
    sides = {side: limits[side] * factor for side in ("above", "below") if limits.get(side) is not None}
    # With a limit on its harmless side it is wired the other way round, so its words would mislead.
    harmless_side = "above" if device_class == "contact" else "below"
    if harmless_side in sides and word_for(device_class, 0) and device_class != "running":
        device_class = "switch"
    value, time = (last.value * factor, last.time) if last else (None, None)
    return Field(name, unit, value, time, sides, broken, device_class, factor)


def _rank(field: Field) -> int:
    if field.device_class in _CLASS_RANKS:
        return _CLASS_RANKS[field.device_class]
    if field.factor != 1:  # a meter's rate is coarser than a reading of power
        return _PLAIN_RANK
    signs = field.unit, *device_classes.words(field.name)[-1:]
    return next((_WORD_RANKS[sign] for sign in signs if sign in _WORD_RANKS), _PLAIN_RANK)
