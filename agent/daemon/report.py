"""What the running agent tells `icid-agent status` and `systemctl status`."""

import time
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING

from agent import topics
from agent.config import Config
from agent.config.rules import hint
from agent.formats.times import timestamp
from agent.logs import printable
from agent.mqtt.link import MAX_HEARD, MAX_HEARD_LENGTH, BrokerLink
from agent.outputs.mqtt import MqttOutput, info
from agent.outputs.output import Output
from agent.store.state import State
from agent.streams.sources import patterns

if TYPE_CHECKING:
    from agent.streams.stream import Stream

_STATES = ("watching", "learning", "silent", "disconnected")


def report(
    config: Config,
    state: State,
    mqtt: MqttOutput | None,
    outputs: Sequence[Output],
    streams: Mapping[str, "Stream"],
    unwatched: Mapping[str, str],
    now: float,
) -> dict[str, object]:
    return {
        "name": config.name,
        "broker": f"{config.mqtt.host}:{config.mqtt.port}" if mqtt else None,
        "online": bool(mqtt and mqtt.link.online),
        **info(state),
        "outputs": [
            {"name": each.label, "waiting": state.outbox.count(each.name), "problem": each.problem(now)}
            for each in outputs
        ],
        "hint": hint(config),
        "subscriptions_refused": _refused(mqtt.link) if mqtt else {},
        "unheard": _unheard(config, mqtt.link) if mqtt else {},
        "home_assistant_wait": round(mqtt.link.birth.left(now), 1) if mqtt else 0.0,
        "unwatched": dict(unwatched),
        "streams": {
            name: asdict(stream.health())
            | {
                "rate": stream.silence.rate(now),
                "last_alert": stream.last_alert,
                "days": stream.unusual.memory.days,
                "called_fine": list(stream.alerts.called_fine),
                "latest": stream.latest,
                "left_out": stream.rows.left_out,
                "stopped": stream.probes.stopped,
                "last_heard": timestamp(stream.silence.last_wall),
                "limits": {
                    field: {"above": each.above, "below": each.below, "for": each.for_}
                    for field, each in stream.settings.fields.items()
                    if each.above is not None or each.below is not None
                },
            }
            for name, stream in streams.items()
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
        if quiet := next((pattern for pattern in patterns(settings) if not is_heard(pattern)), None):
            cause = "check the topic, and that the broker's access list (ACL) lets this user read it"
            if quiet in link.refused:
                cause = "the broker refused the subscription; allow it, and reload"
            elif link.resumed:
                cause += "; what came while the agent was away may have been over the broker's queue limit"
            causes[name] = f"nothing on {quiet} since connecting; {cause}"
    return causes


def headline(
    state: State,
    mqtt: MqttOutput | None,
    outputs: Sequence[Output],
    streams: Mapping[str, "Stream"],
    config_refused: bool,
) -> str:
    """One line, with any trouble first, as a terminal cuts off the end."""
    outbox, states = state.outbox, Counter(stream.state for stream in streams.values())
    healths = [stream.health() for stream in streams.values()]
    parts = [
        config_refused and "the edited config was refused",
        state.folder.error and f"cannot write state: {state.folder.error}",
        *(f"{each.label} fails" for each in outputs if each is not mqtt and each.problem(time.monotonic())),
        mqtt and ("broker online" if mqtt.link.online else "broker disconnected"),
        mqtt and (refused := _refused(mqtt.link)) and f"subscriptions refused: {len(refused)}",
        outbox.set_aside_count and f"alerts set aside: {outbox.set_aside_count}",
        len(outbox) and f"alerts waiting: {len(outbox)}",
        (broken := sum(bool(each.broken) for each in healths)) and f"streams beyond a limit: {broken}",
        (muted := sum(bool(each.muted_until) for each in healths)) and f"streams muted: {muted}",
        "streams: " + (", ".join(f"{states[s]} {s}" for s in _STATES if states[s]) or "none yet"),
        f"samples: {sum(stream.rows.samples for stream in streams.values())}",
    ]
    return printable("; ".join(str(part) for part in parts if part))
