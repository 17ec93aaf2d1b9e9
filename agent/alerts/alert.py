"""An alert, and the JSON that subscribers rely on. The outbox stores the same JSON."""

import json
from dataclasses import asdict, dataclass
from typing import Any

from agent.checks.findings import Finding, Position
from agent.formats.times import from_text, timestamp
from icid_lite import Level, Move

SCHEMA = 1

encode = json.JSONEncoder(allow_nan=False, ensure_ascii=False).encode


@dataclass(frozen=True, kw_only=True)
class Alert(Finding):
    """A finding that is to be sent. `psi`, `window` and `alpha` are its stream's, whatever found it."""

    id: str
    agent: str
    stream: str
    summary: str
    psi: int | None
    window: int
    alpha: float


def to_message(alert: Alert) -> dict[str, Any]:
    def position(place: Position) -> dict[str, object]:
        return {"sample": place.sample, "time": timestamp(place.time)}

    def field(move: Move) -> dict[str, object]:
        return {
            "name": alert.fields[move.field],
            "before": asdict(move.before),
            "after": asdict(move.after),
            "how": move.how,
            "partner": None if move.partner is None else alert.fields[move.partner],
        }

    return {
        "schema": SCHEMA,
        **{key: getattr(alert, key) for key in ("id", "kind", "agent", "stream")},
        "time": timestamp(alert.time),
        **{key: position(getattr(alert, key)) for key in ("start", "stop", "at")},
        **{key: getattr(alert, key) for key in ("score", "threshold", "psi", "window", "alpha")},
        "fields": [field(move) for move in alert.moves],
        "seen_before": alert.seen_before,
        "summary": alert.summary,
    }


def from_message(message: dict[str, Any]) -> Alert:
    """An alert that gives this message again. Raises KeyError, TypeError or ValueError if it is none."""
    columns: dict[str, int] = {}

    def move(name: str, before: Any, after: Any, how: Any, partner: str | None) -> Move:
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
    )
