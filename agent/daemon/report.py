"""What the running agent tells `icid-agent status` and `systemctl status`."""

import math
import time
from collections import Counter
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

from agent import topics
from agent.config import Config
from agent.config.rules import hint
from agent.daemon.outputs import Outputs
from agent.discovery.device import DeviceSettings
from agent.discovery.house import House
from agent.formats.times import timestamp
from agent.logs import printable
from agent.mqtt.link import MAX_HEARD, MAX_HEARD_LENGTH, BrokerLink
from agent.outputs.mqtt import info
from agent.store.state import State

if TYPE_CHECKING:
    from agent.site import Site

MOST_NAMED = 1000  # devices
_STATES = ("watching", "learning", "silent", "disconnected")


@dataclass
class Parts:
    """What the running agent is made of."""

    config: Config
    config_file: Path
    state: State
    site: "Site"
    outputs: Outputs
    house: House


def report(parts: Parts, now: float) -> dict[str, object]:
    config, state, mqtt = parts.config, parts.state, parts.outputs.mqtt
    return {
        "name": config.name,
        "broker": f"{config.mqtt.host}:{config.mqtt.port}" if mqtt else None,
        "online": bool(mqtt and mqtt.link.online),
        **info(state),
        "outputs": [
            {"name": each.label, "waiting": _waiting(parts, each.name), "problem": each.problem(now)}
            for each in parts.outputs.all
        ],
        "heartbeat": _heartbeat(parts.outputs, now),
        "problems": parts.site.open_problems(now, time.time()),
        "hint": hint(config),
        "subscriptions_refused": _refused(mqtt.link) if mqtt else {},
        "unheard": _unheard(config, mqtt.link) if mqtt else {},
        "home_assistant_wait": round(mqtt.link.birth.left(now), 1) if mqtt else 0.0,
        "unwatched": parts.site.router.unwatched | dict(islice(parts.house.unwatched.items(), MOST_NAMED)),
        "discovery": _discovery(parts.house) if config.discover else None,
        "streams": {name: _of_stream(parts.site, name, now) for name in parts.site.streams},
    }


def _discovery(house: House) -> dict[str, object]:
    return {
        "devices": len(house.streams),
        "announced": len(house.streams) + len(house.unwatched),
        "skipped": house.announcements.skipped,
        "last_skipped": house.announcements.last_skipped,
        "unreadable": {name: each.unreadable for name, each in islice(house.unreadable.items(), MOST_NAMED)},
    }


def _heartbeat(outputs: Outputs, now: float) -> dict[str, object] | None:
    if (heartbeat := outputs.heartbeat) is None:
        return None
    last = None if heartbeat.taken_at is None else time.time() - (now - heartbeat.taken_at)
    return {"last": timestamp(last), "problem": heartbeat.problem(now)}


def _waiting(parts: Parts, output: str) -> int:
    problems = parts.site.problems
    return parts.state.outbox.count(output) + (len(problems.due(output)) if output in problems.outputs else 0)


def _of_stream(site: "Site", name: str, now: float) -> dict[str, object]:
    stream, gate = site.streams[name], site.gates[name]
    settings, latest = stream.settings, stream.latest
    device = settings if isinstance(settings, DeviceSettings) else None
    about = {field: settings.of_field(field) for field in (*settings.fields, *latest)}
    return site.health(name)._asdict() | {
        "rate": stream.silence.rate(now),
        "last_alert": gate.last_alert,
        "days": stream.unusual.memory.days,
        "learns": stream.has_learned_fields,
        "knows_silence": stream.silence.limit < math.inf or bool(device and device.says_when_offline),
        "called_fine": list(gate.called_fine),
        "latest": latest,
        "about": {
            field: {"unit": each.unit, "rate": each.rate, "class": each.class_}
            for field, each in about.items()
        },
        "left_out": device.left_out if device else stream.rows.left_out,
        "topics": settings.filters if device else [],
        "unreadable": device.unreadable if device else {},
        "offline": stream.silence.absence.since is not None,
        "stopped": stream.field_silence.stopped,
        "last_heard": timestamp(stream.silence.last_wall),
        "limits": {
            field: {"above": each.above, "below": each.below, "for": each.for_}
            for field, each in stream.settings.limits.items()
        },
    }


def _refused(link: BrokerLink) -> dict[str, str]:
    return {pattern: why for pattern, why in link.refused.items() if pattern in link.patterns}


def _unheard(config: Config, link: BrokerLink) -> dict[str, str]:
    """The likely cause, for each stream with a topic that has brought nothing on this connection."""
    heard, causes = link.heard.copy(), dict[str, str]()
    if not link.online or len(heard) >= MAX_HEARD:
        return causes

    def is_heard(pattern: str) -> bool:
        if not topics.is_wildcard(pattern):
            return topics.unshared(pattern)[:MAX_HEARD_LENGTH] in heard
        matching = (topic for topic in heard if topics.captures(pattern, topic) is not None)
        return any(not topics.wildcard_skips(pattern, topic) for topic in matching)

    for name, settings in config.streams.items():
        if quiet := next((pattern for pattern in settings.filters if not is_heard(pattern)), None):
            cause = "check the topic, and that the broker's access list (ACL) lets this user read it"
            if quiet in link.refused:
                cause = "the broker refused the subscription; allow it, and reload"
            elif link.resumed:
                cause += "; what came while the agent was away may have been over the broker's queue limit"
            causes[name] = f"nothing on {quiet} since connecting; {cause}"
    return causes


def headline(parts: Parts, config_refused: bool) -> str:
    """One line, with any trouble first, as a terminal cuts off the end."""
    outbox, mqtt, now = parts.state.outbox, parts.outputs.mqtt, time.monotonic()
    streams = parts.site.streams.values()
    states = Counter(stream.state for stream in streams)
    broken = sum(bool(stream.limits.broken) for stream in streams)
    muted = sum(bool(gate.muted_until) for gate in parts.site.gates.values())
    clauses = [
        config_refused and "the edited config was refused",
        parts.state.folder.error and f"cannot write state: {parts.state.folder.error}",
        *(f"{each.label} fails" for each in parts.outputs.tested if each is not mqtt and each.problem(now)),
        mqtt and ("broker online" if mqtt.link.online else "broker disconnected"),
        mqtt and (refused := _refused(mqtt.link)) and f"subscriptions refused: {len(refused)}",
        outbox.set_aside_count and f"alerts set aside: {outbox.set_aside_count}",
        len(outbox) and f"alerts waiting: {len(outbox)}",
        (wrong := len(parts.site.problems.open)) and f"problems: {wrong}",
        broken and f"streams beyond a limit: {broken}",
        muted and f"streams muted: {muted}",
        "streams: " + (", ".join(f"{states[s]} {s}" for s in _STATES if states[s]) or "none yet"),
        f"samples: {sum(stream.rows.samples for stream in streams)}",
    ]
    return printable("; ".join(str(clause) for clause in clauses if clause))
