"""An alert, and the JSON that subscribers rely on. The outbox stores the same JSON."""

import json
import re
from dataclasses import asdict, dataclass
from itertools import starmap, zip_longest
from typing import Any

from agent.checks.findings import Finding, Limit, Position
from agent.formats.times import from_text, timestamp
from icid_lite import Departure, Level, Move

SCHEMA = 1
_USUAL = "aspect", "seconds", "value", "low", "high", "excess", "counter"

_ENCODER = json.JSONEncoder(allow_nan=False, ensure_ascii=False)
_SURROGATE = re.compile(r"[\ud800-\udfff]")


def encode(value: object) -> str:
    """Strict JSON. A lone surrogate, which UTF-8 cannot hold and many parsers refuse, is spelled out."""
    text = _ENCODER.encode(value)
    return text if text.isascii() else _SURROGATE.sub(lambda found: rf"\\u{ord(found[0]):04x}", text)


@dataclass(frozen=True, kw_only=True)
class Alert(Finding):
    """A finding that is to be sent. `psi`, `window` and `alpha` are its stream's, whatever found it."""

    id: str
    agent: str
    stream: str
    summary: str
    units: tuple[str, ...]  # one for each move; empty where it is not known
    psi: int | None
    window: int
    alpha: float


def to_message(alert: Alert) -> dict[str, Any]:
    def position(place: Position) -> dict[str, object]:
        return {"sample": place.sample, "time": timestamp(place.time)}

    def field(move: Move, unit: str, departure: Departure | None) -> dict[str, object]:
        return {
            "name": alert.fields[move.field],
            "before": asdict(move.before),
            "after": asdict(move.after),
            "how": move.how,
            "partner": None if move.partner is None else alert.fields[move.partner],
            **({"unit": unit} if unit else {}),
            **({"usual": {key: getattr(departure, key) for key in _USUAL}} if departure else {}),
            **({"limit": asdict(alert.limit)} if alert.limit else {}),
        }

    return {
        "schema": SCHEMA,
        **{key: getattr(alert, key) for key in ("id", "kind", "agent", "stream")},
        "time": timestamp(alert.time),
        **{key: position(getattr(alert, key)) for key in ("start", "stop", "at")},
        **{key: getattr(alert, key) for key in ("score", "threshold", "psi", "window", "alpha")},
        "fields": list(starmap(field, zip_longest(alert.moves, alert.units, alert.departures))),
        "seen_before": alert.seen_before,
        "unusual": alert.unusual,
        "summary": alert.summary,
    }


def from_message(message: dict[str, Any]) -> Alert:
    """An alert that gives this message again. Raises KeyError, TypeError or ValueError if it is none."""
    columns: dict[str, int] = {}

    def move(name: str, before: Any, after: Any, how: Any, partner: str | None, **_: object) -> Move:
        own = columns.setdefault(name, len(columns))
        other = None if partner is None else columns.setdefault(partner, len(columns))
        return Move(own, how, Level(**before), Level(**after), other)

    def position(sample: int, time: str | None) -> Position:
        return Position(sample, from_text(time or ""))

    moves = tuple(move(**field) for field in message["fields"])
    plain = "id kind agent stream score threshold psi window alpha seen_before summary".split()
    return Alert(
        **{key: message[key] for key in plain},
        time=from_text(message["time"] or ""),
        now=0.0,
        start=position(**message["start"]),
        stop=position(**message["stop"]),
        at=position(**message["at"]),
        fields=tuple(columns),
        moves=moves,
        units=tuple(field.get("unit", "") for field in message["fields"]),
        departures=tuple(
            Departure(field["name"], before=move.before, after=move.after, **field["usual"])
            for field, move in zip(message["fields"], moves, strict=True)
            if "usual" in field
        ),
        limit=next((Limit(**field["limit"]) for field in message["fields"] if "limit" in field), None),
        unusual=message.get("unusual", message["kind"] == "silent"),
    )
