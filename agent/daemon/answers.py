"""Carries out an owner's answers to a stream: from the socket, from the broker, or with the agent stopped.

Each is on disk before it is confirmed.
"""

import time
from collections.abc import Mapping
from typing import Any

from agent.alerts.mute import Mute
from agent.config.kinds import spell_duration
from agent.daemon.recent_alerts import RecentAlerts
from agent.errors import Failure, UserError
from agent.logs import excerpt, listed
from agent.store import record
from agent.store.checkpoints import Checkpoints
from agent.streams.fine import fine
from agent.streams.router import Router
from agent.streams.stream import Stream
from agent.suggestions import duration, nearest


def text_of(request: Mapping[str, Any], key: str) -> str:
    if not isinstance(value := request.get(key), str):
        raise UserError(f"the request needs `{key}`, as text")
    return value


class Answers:
    def __init__(self, router: Router, checkpoints: Checkpoints, recent: RecentAlerts) -> None:
        self._router, self._checkpoints, self._recent = router, checkpoints, recent

    def stream(self, name: str) -> Stream:
        streams = self._router.streams
        if name in streams:
            return streams[name]
        if not streams:
            raise UserError(
                f"there is no stream {excerpt(name)}: no sensor has reported under a wildcard yet"
            )
        known = f"The streams are {listed(streams)}, and a new one needs a reload"
        cure = f'did you mean "{nearest(name, streams)}"? {known}'
        raise UserError(f"there is no stream {excerpt(name)}; {cure}")

    def carry_out(self, request: Mapping[str, Any], body: bytes = b"") -> dict[str, Any]:
        """The last reply. Raises UserError, with nothing changed, or Failure if it could not be saved."""
        command, now = text_of(request, "command"), time.monotonic()
        if command == "fine":
            stream, said = self._fine(request)
        elif command in ("mute", "unmute", "learn", "describe"):
            stream = self.stream(text_of(request, "stream"))
            if command == "describe":
                routes = self._router.routes.values()
                parent = next(route.parent for route in routes if route.stream is stream)
                return {
                    "ok": True,
                    "parent": parent,
                    "latest": stream.latest,
                    "topic": stream.found_on or stream.settings.topic,
                    "mark": stream.mark,
                }
            said = _learn(stream, body) if command == "learn" else _set_mute(stream, command, request, now)
        else:
            raise UserError(f"{excerpt(command)} is not a command")
        stream.revision += 1
        stream.announce(now)
        if problem := self._checkpoints.write_now(stream, now):
            raise Failure(f"the answer could not be saved, so it is lost when the agent stops: {problem}")
        return {"ok": True, "lines": [said]}

    def _fine(self, request: Mapping[str, Any]) -> tuple[Stream, str]:
        named = self.stream(text_of(request, "stream")) if "stream" in request else None
        if named and "id" not in request:
            alert = self._recent.latest(named.name)
        else:
            alert = self._recent.find(text_of(request, "id"))
        if named and alert.stream != named.name:
            raise UserError(f"that alert is of {alert.stream}, not of {named.name}")
        if (stream := self._router.streams.get(alert.stream)) is None:
            raise UserError(f"that alert is of {alert.stream}, which is no longer watched")
        said = fine(stream, alert, time.time())
        stream.alerts.called_fine.append(alert.id)
        return stream, said


def _set_mute(stream: Stream, command: str, request: Mapping[str, Any], now: float) -> str:
    if command == "mute":
        seconds = duration(text_of(request, "duration"))
        stream.set_mute(Mute(time.time() + seconds, now + seconds))
        return f"{stream.name}: muted for {spell_duration(seconds)}, until {stream.health().muted_until}"
    was_muted = stream.health().muted_until
    stream.mute.cancel(now)
    return f"{stream.name}: {'no longer muted' if was_muted else 'was not muted'}"


def _learn(stream: Stream, body: bytes) -> str:
    try:
        stream.unusual.learn_from(record.decode(body, ("unusual",))["unusual"], stream.silence.mean_pause)
    except (ValueError, KeyError, TypeError, record.NewerFormat) as error:
        cure = "check that the file is of this sensor, and restart an agent that was upgraded"
        raise UserError(f"{stream.name} cannot take what was learned ({error}); {cure}") from None
    return f"{stream.name}: saved; it now knows {stream.unusual.memory.days} day(s)"
