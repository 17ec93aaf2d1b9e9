"""An alert as JSON of ever fewer bytes, for an output that limits the size of a message."""

import json
from collections.abc import Iterator
from typing import Any

from agent.alerts.alert import Alert, encode, to_message

DIGITS = 6
SUMMARY_LENGTH = 60
_FIELD_KEYS = "name", "before", "after", "how", "partner"
_LAST_KEYS = "schema", "id", "kind", "agent", "stream", "time", "summary", "shortened"


def forms(alert: Alert) -> Iterator[str]:
    """The whole alert first. All have its id, and all but the last two are valid under its schema."""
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
    yield _compact({key: value for key, value in message.items() if key not in ("unusual", "shortened")})
    yield _compact({key: message[key] for key in _LAST_KEYS})
    yield _compact({key: message[key] for key in ("id", "kind", "summary")})


def _compact(message: dict[str, Any]) -> str:
    return json.dumps(message, ensure_ascii=False, separators=(",", ":"))
