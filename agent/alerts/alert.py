"""An alert, and the JSON that subscribers rely on. The outbox stores the same JSON."""

import hashlib
import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass
from itertools import starmap, zip_longest
from typing import Any

from agent.alerts.numbers import unit_of
from agent.alerts.words import summarise
from agent.checks.findings import Finding, Limit, Position
from agent.config import FieldSettings, StreamSettings
from agent.config.settings import PRIORITIES
from agent.device_classes import CLASSES, DeviceClass
from agent.formats.times import from_text, timestamp
from icid_lite import Departure, Level, Move

SCHEMA = 1
SHORT_ID = 8  # characters. A problem's id is the start of its first alert's.
GOOD_NEWS = "resumed", "recovered"
_USUAL = "aspect", "seconds", "value", "low", "high", "excess", "counter"

_ENCODER = json.JSONEncoder(allow_nan=False, ensure_ascii=False)
_SURROGATE = re.compile(r"[\ud800-\udfff]")


def encode(value: object) -> str:
    """Strict JSON. A lone surrogate, which UTF-8 cannot hold and many parsers refuse, is spelled out."""
    text = _ENCODER.encode(value)
    return text if text.isascii() else _SURROGATE.sub(lambda found: rf"\\u{ord(found[0]):04x}", text)


@dataclass(frozen=True, kw_only=True)
class Alert(Finding):
    """A finding that is to be sent. `window` and `alpha` are its stream's, whatever found it."""

    id: str
    agent: str
    stream: str
    summary: str
    units: tuple[str, ...]  # one for each move; empty where it is not known
    window: int
    alpha: float
    priority: str = "normal"
    problem: str = ""  # its id

    @property
    def is_passing(self) -> bool:
        """It tells of no lasting condition: a test, or a routine change that `alert_on` asks for."""
        return self.kind == "test" or (self.kind == "change" and not self.unusual)

    @property
    def sentence(self) -> str:
        return self.summary.removeprefix(f"{self.stream}: ")


def priority_of(kind: str, settings: StreamSettings, fields: Iterable[str]) -> str:
    """Good news is always low. Else a field's own setting counts, then its stream's, its class, the kind."""
    if kind in GOOD_NEWS:
        return "low"
    usual = "urgent" if kind == "limit" else "normal"

    def of_field(field: FieldSettings) -> str:
        row = CLASSES.get(field.class_ or "", DeviceClass())
        by_class = row.priority if kind == ("change" if row.is_learned else "limit") else None
        return field.priority or settings.priority or by_class or usual

    own = [of_field(settings.of_field(name)) for name in fields]
    return max(own, key=PRIORITIES.index, default=settings.priority or usual)


def with_stream(stream: str, sentence: str) -> str:
    """A sentence that begins with its stream's name needs no label."""
    return sentence if sentence.startswith((f"{stream} is ", f"{stream} has ")) else f"{stream}: {sentence}"


def owners_words(kind: str, settings: StreamSettings, fields: Iterable[str]) -> str:
    """What leads the sentence. "Water in the cellar" would be untrue of a probe that is silent."""
    own = (settings.fields[name].message.strip() for name in fields if name in settings.fields)
    said = dict.fromkeys(filter(None, own)) if kind in ("limit", "change") else ()
    return "".join(f"{each} " if each.endswith((".", "!", "?", ":", "…")) else f"{each}. " for each in said)


def make_alert(agent: str, stream: str, settings: StreamSettings, finding: Finding) -> Alert:
    # Live times are exact to the microsecond, so ids do not repeat even where sample numbers do.
    which = (finding.fields, finding.limit) if finding.limit else finding.score
    unique = agent, stream, finding.kind, finding.stop.sample, finding.time, which
    names = (finding.fields[move.field] for move in finding.moves)
    # A config from before there were units keeps the words that it had.
    guess = bool(finding.departures or finding.limit) or settings.alert_on == "unusual"
    units = tuple(unit_of(name if guess else "", settings.fields.get(name)) for name in names)
    own_id = hashlib.sha256("/".join(map(str, unique)).encode(errors="replace")).hexdigest()[:24]
    said = summarise(stream, finding, units, settings)
    return Alert(
        **vars(finding),
        id=own_id,
        problem=own_id[:SHORT_ID],
        priority=priority_of(finding.kind, settings, finding.named or finding.fields),
        agent=agent,
        stream=stream,
        summary=with_stream(stream, owners_words(finding.kind, settings, finding.named) + said),
        units=units,
        window=settings.detector.window,
        alpha=settings.detector.alpha,
    )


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

    siblings = [{"stream": stream, "field": name} for stream, name in alert.siblings]
    return {
        "schema": SCHEMA,
        **{key: getattr(alert, key) for key in ("id", "kind", "agent", "stream")},
        "time": timestamp(alert.time),
        **{key: position(getattr(alert, key)) for key in ("start", "stop", "at")},
        **{key: getattr(alert, key) for key in ("score", "threshold", "psi", "window", "alpha")},
        "fields": list(starmap(field, zip_longest(alert.moves, alert.units, alert.departures))),
        **({"siblings": siblings} if siblings else {}),
        **({"silent_fields": list(alert.fields)} if alert.kind in ("silent", "resumed") else {}),
        **({} if alert.offline is None else {"offline": {"bridge": alert.offline or None}}),
        "seen_before": alert.seen_before,
        "unusual": alert.unusual,
        "priority": alert.priority,
        "problem": alert.problem or alert.id[:SHORT_ID],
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
        fields=tuple(columns or message.get("silent_fields", ())),
        moves=moves,
        units=tuple(field.get("unit", "") for field in message["fields"]),
        departures=tuple(
            Departure(field["name"], before=move.before, after=move.after, **field["usual"])
            for field, move in zip(message["fields"], moves, strict=True)
            if "usual" in field
        ),
        siblings=tuple((each["stream"], each["field"]) for each in message.get("siblings", ())),
        limit=next((Limit(**field["limit"]) for field in message["fields"] if "limit" in field), None),
        offline=str(message["offline"]["bridge"] or "") if "offline" in message else None,
        unusual=message.get("unusual", message["kind"] == "silent"),
        priority=message.get("priority") or priority_of(message["kind"], StreamSettings(), ()),
        problem=message.get("problem") or message["id"][:SHORT_ID],
    )


DIGITS = 6
SUMMARY_LENGTH = 60
_FIELD_KEYS = "name", "before", "after", "how", "partner"
_OPTIONAL_KEYS = "unusual", "shortened", "priority", "problem", "siblings", "offline", "silent_fields"
_LAST_KEYS = "schema", "id", "kind", "agent", "stream", "time", "summary", "shortened"


def forms(alert: Alert) -> Iterator[str]:
    """The alert as JSON of ever fewer bytes, for an output that limits the size of a message.

    The whole comes first. All have its id, and all but the last two are valid under its schema.
    """
    yield (whole := encode(to_message(alert)))
    message = json.loads(whole, parse_float=lambda text: float(f"{float(text):.{DIGITS}g}"))
    message["shortened"] = True
    fields, summary = message["fields"], message["summary"]
    for count in range(len(fields), 0, -1):
        yield _compact(message | {"fields": fields[:count]})
    message["fields"] = [{key: field[key] for key in _FIELD_KEYS} for field in fields[:1]]
    yield _compact(message)
    if len(summary) > SUMMARY_LENGTH:
        message["summary"] = summary[: SUMMARY_LENGTH - 3] + "..."
    yield _compact({key: value for key, value in message.items() if key not in _OPTIONAL_KEYS})
    yield _compact({key: message[key] for key in _LAST_KEYS})
    yield _compact({key: message[key] for key in ("id", "kind", "summary")})


def _compact(message: dict[str, Any]) -> str:
    return json.dumps(message, ensure_ascii=False, separators=(",", ":"))
