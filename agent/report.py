"""What the running agent tells `status`."""

from collections.abc import Mapping
from dataclasses import asdict

from agent.config import Config
from agent.publisher import Publisher
from agent.streams.stream import Stream


def report(
    config: Config, publisher: Publisher, streams: Mapping[str, Stream], now: float
) -> dict[str, object]:
    return {
        "name": config.name,
        "broker": f"{config.mqtt.host}:{config.mqtt.port}",
        "online": publisher.link.online,
        **publisher.info(),
        "streams": {
            name: asdict(stream.health())
            | {"rate": stream.silence.rate(now), "last_alert": stream.last_alert}
            for name, stream in streams.items()
        },
    }
