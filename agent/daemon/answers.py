"""Carries out an owner's answers to a stream: from the socket, from the broker, or with the agent stopped.

Each is on disk before it is confirmed.
"""

import contextlib
import importlib
import os
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from agent.config import Config
from agent.config.kinds import spell_duration
from agent.errors import Failure, UserError
from agent.logs import excerpt, listed
from agent.site import Site
from agent.store import record
from agent.store.checkpoints import Checkpoints
from agent.store.recent_alerts import RecentAlerts
from agent.store.state import State
from agent.streams.stream import Stream
from agent.suggestions import duration, nearest


def text_of(request: Mapping[str, Any], key: str) -> str:
    if not isinstance(value := request.get(key), str):
        raise UserError(f"the request needs `{key}`, as text")
    return value


class Answers:
    def __init__(self, site: Site, checkpoints: Checkpoints, recent: RecentAlerts) -> None:
        self._site, self._checkpoints, self._recent = site, checkpoints, recent

    def stream(self, name: str) -> Stream:
        streams = self._site.streams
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
                return self._describe(stream)
            said = _learn(stream, body) if command == "learn" else self._set_mute(stream, request, now)
        else:
            raise UserError(f"{excerpt(command)} is not a command")
        if problem := self._checkpoints.write_now(stream.name, self._site, now):
            raise Failure(f"the answer could not be saved, so it is lost when the agent stops: {problem}")
        return {"ok": True, "lines": [said]}

    def _describe(self, stream: Stream) -> dict[str, Any]:
        routes = self._site.router.routes.values()
        return {
            "ok": True,
            "parent": next(route.parent for route in routes if route.stream is stream),
            "latest": stream.latest,
            "topic": stream.found_on or stream.settings.topic,
            "mark": stream.mark,
        }

    def _fine(self, request: Mapping[str, Any]) -> tuple[Stream, str]:
        named = self.stream(text_of(request, "stream")) if "stream" in request else None
        if named and "id" not in request:
            alert = self._recent.latest(named.name)
        else:
            alert = self._recent.find(text_of(request, "id"))
        if named and alert.stream != named.name:
            raise UserError(f"that alert is of {alert.stream}, not of {named.name}")
        if (stream := self._site.streams.get(alert.stream)) is None:
            raise UserError(f"that alert is of {alert.stream}, which is no longer watched")
        return stream, self._site.call_fine(alert, time.time())

    def _set_mute(self, stream: Stream, request: Mapping[str, Any], now: float) -> str:
        gate = self._site.gates[stream.name]
        if request["command"] == "mute":
            seconds = duration(text_of(request, "duration"))
            self._site.mute(stream, seconds, now, time.time())
            return f"{stream.name}: muted for {spell_duration(seconds)}, until {gate.muted_until}"
        was_muted = gate.muted_until
        self._site.unmute(stream, now)
        return f"{stream.name}: {'no longer muted' if was_muted else 'was not muted'}"


def _learn(stream: Stream, body: bytes) -> str:
    try:
        stream.unusual.learn_from(record.decode(body, ("unusual",))["unusual"], stream.silence.mean_pause)
    except (ValueError, KeyError, TypeError, record.NewerFormat) as error:
        cure = "check that the file is of this sensor, and restart an agent that was upgraded"
        raise UserError(f"{stream.name} cannot take what was learned ({error}); {cure}") from None
    return f"{stream.name}: saved; it now knows {stream.unusual.memory.days} day(s)"


@contextlib.contextmanager
def _as_owner_of(folder: Path) -> Iterator[None]:
    """Files that root wrote would be closed to the service, and a link in its folder could mislead root."""
    user, group = os.geteuid(), os.getegid()
    with contextlib.ExitStack() as undo:
        undo.callback(os.umask, os.umask(0o077))
        try:
            owner = folder.stat()
        except FileNotFoundError:
            owner = None  # systemd hands a new one to the service when it starts
        except OSError as error:
            raise Failure(f"cannot open {folder}: {error.strerror}; try sudo") from None
        if owner and owner.st_uid != user:
            if user != 0:
                raise Failure(f"the agent is stopped, and {folder} is another user's; try sudo")
            undo.callback(os.setgroups, os.getgroups())
            os.setgroups([])
            undo.callback(os.setegid, group)
            os.setegid(owner.st_gid)
            undo.callback(os.seteuid, user)
            os.seteuid(owner.st_uid)
        yield


def while_stopped(config: Config, folder: Path, request: Mapping[str, Any], body: bytes) -> dict[str, Any]:
    """Carry it out on the checkpoints, under the folder's lock."""
    # The folder's owner may not be able to read the code that is imported late.
    importlib.import_module("agent.store.history.reader")
    importlib.import_module("difflib")
    with _as_owner_of(folder), contextlib.closing((state := State(folder)).folder):
        if state.folder.error:
            raise Failure(f"cannot write to {folder}: {state.folder.error}")
        checkpoints = Checkpoints(state.folder)
        site = Site(checkpoints)
        site.configure(config.name, config.streams, time.monotonic())
        site.revive(time.monotonic())
        return Answers(site, checkpoints, RecentAlerts(state.folder)).carry_out(request, body)
