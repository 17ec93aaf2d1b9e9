"""Tells phones of a broker that stays away. Its streams raise no alert meanwhile, not even a silence."""

from dataclasses import replace

from agent.alerts.alert import Alert
from agent.alerts.maker import AlertMaker
from agent.alerts.words import spoken
from agent.checks.findings import Finding, Position
from agent.config import Config, StreamSettings

PATIENCE = 900.0  # seconds; a reboot or an upgrade of the broker's machine takes less


class BrokerWatch:
    def __init__(self) -> None:
        self._since: float | None = None
        self._told = False

    def look(self, config: Config, online: bool, now: float, wall: float) -> Alert | None:
        if online or all(stream.serial for stream in config.streams.values()):
            told, self._told, self._since = self._told, False, None
            return (
                _alert(config, "resumed", "it can be reached again", now, wall) if told and online else None
            )
        self._since = now if self._since is None else self._since
        if self._told or now - self._since < PATIENCE:
            return None
        self._told = True
        words = f"it has been out of reach for {spoken(PATIENCE)}, so its sensors are not being watched"
        return _alert(config, "silent", words, now, wall)


def _alert(config: Config, kind: str, words: str, now: float, wall: float) -> Alert:
    here, maker = Position(0, wall), AlertMaker(config.name, "MQTT broker", StreamSettings())
    alert = maker.make(Finding(kind=kind, time=wall, now=now, start=here, stop=here, at=here), None)
    return replace(alert, summary=f"{alert.stream}: {words}")
