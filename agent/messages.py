"""Events as MQTT messages: the topics and the JSON that subscribers rely on."""

import hashlib
import json
from dataclasses import asdict
from datetime import datetime, timedelta
from typing import NamedTuple

from agent.events import Alert, Health, Position, Score

ROOT = "icid"
DISCOVERY_ROOT = "homeassistant"
ALERT_SCHEMA = 1

_encode = json.JSONEncoder(allow_nan=False, ensure_ascii=False).encode


class Message(NamedTuple):
    topic: str
    payload: str


def topic(agent: str, *levels: str) -> str:
    return "/".join((ROOT, agent, *levels))


def wildcard_skips(pattern: str, topic: str) -> bool:
    """Whether a topic that this wildcard matches is no sensor's.

    Two agents under `#` would feed on each other. Of Home Assistant's topics only those that describe a
    device are skipped, as others may hold readings.
    """
    if topic.startswith(f"{ROOT}/"):
        return not pattern.startswith(f"{ROOT}/")
    return topic.startswith(f"{DISCOVERY_ROOT}/") and topic.endswith("/config")


def timestamp(time: float | None) -> str | None:
    if time is None:
        return None
    try:  # not `fromtimestamp`, which ends in 2038 on a 32-bit system
        return (datetime(1970, 1, 1) + timedelta(seconds=time)).isoformat(timespec="seconds") + "Z"
    except (OverflowError, ValueError):
        return None


def _position(position: Position) -> dict[str, object]:
    return {"sample": position.sample, "time": timestamp(position.time)}


def alert(agent: str, event: Alert) -> Message:
    # Live times are exact to the microsecond, so ids do not repeat even where sample numbers do.
    identity = f"{agent}/{event.stream}/{event.kind}/{event.stop.sample}/{event.time}/{event.score}"
    body = {
        "schema": ALERT_SCHEMA,
        "id": hashlib.sha256(identity.encode()).hexdigest()[:24],
        "kind": event.kind,
        "agent": agent,
        "stream": event.stream,
        "time": timestamp(event.time),
        "start": _position(event.start),
        "stop": _position(event.stop),
        "at": _position(event.at),
        "score": event.score,
        "threshold": event.threshold,
        "psi": event.psi,
        "window": event.window,
        "alpha": event.alpha,
        "fields": [asdict(field) for field in event.fields],
        "seen_before": event.seen_before,
        "summary": event.summary,
    }
    return Message(topic(agent, event.stream, "alert"), _encode(body))


def score(agent: str, event: Score) -> Message:
    body = {"start": event.start, "stop": event.stop, "score": event.score, "threshold": event.threshold}
    return Message(topic(agent, event.stream, "score"), _encode(body))


def health(agent: str, stream: str, event: Health) -> Message:
    return Message(topic(agent, stream, "health"), _encode(asdict(event)))
