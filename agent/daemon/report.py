"""What the running agent tells `icid-agent status` and `systemctl status`."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING

from agent.config import Config
from agent.config.rules import hint
from agent.logs import printable
from agent.outputs.mqtt import MqttOutput

if TYPE_CHECKING:
    from agent.streams.stream import Stream

_STATES = ("watching", "learning", "silent", "disconnected")


def report(
    config: Config, mqtt: MqttOutput, streams: Mapping[str, "Stream"], now: float
) -> dict[str, object]:
    return {
        "name": config.name,
        "broker": f"{config.mqtt.host}:{config.mqtt.port}",
        "online": mqtt.link.online,
        **mqtt.info(),
        "hint": hint(config),
        "streams": {
            name: asdict(stream.health())
            | {
                "rate": stream.silence.rate(now),
                "last_alert": stream.last_alert,
                "days": stream.unusual.memory.days,
            }
            for name, stream in streams.items()
        },
    }


def headline(mqtt: MqttOutput, streams: Mapping[str, "Stream"], config_refused: bool) -> str:
    """One line, with any trouble first, as a terminal cuts off the end."""
    info, states = mqtt.info(), Counter(stream.state for stream in streams.values())
    parts = [
        config_refused and "the edited config was refused",
        info["disk_error"] and f"cannot write state: {info['disk_error']}",
        "broker online" if mqtt.link.online else "broker disconnected",
        info["outbox"] and f"alerts waiting: {info['outbox']}",
        "streams: " + (", ".join(f"{states[s]} {s}" for s in _STATES if states[s]) or "none yet"),
        f"samples: {sum(stream.rows.samples for stream in streams.values())}",
    ]
    return printable("; ".join(str(part) for part in parts if part))
