"""Carries out an owner's answers to a stream: from the socket, from the broker, or with the agent stopped.

Each is on disk before it is confirmed.
"""

import contextlib
import importlib
import os
import re
import time
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from agent.alerts.alert import SHORT_ID, Alert
from agent.config import Config
from agent.config.kinds import spell_duration
from agent.daemon.devices import stored_house
from agent.device_watch import Watch
from agent.errors import Failure, UserError
from agent.formats.times import timestamp
from agent.logs import excerpt, listed
from agent.problems.problem import Problem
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
        command, now, wall = text_of(request, "command"), time.monotonic(), time.time()
        streams: list[str] = []  # those that are changed
        if command == "problems":
            return {"ok": True, "problems": self._site.open_problems(now, wall)}
        if command == "describe":
            return self._describe(self.stream(text_of(request, "stream")))
        if command == "ack":
            lines = self._acknowledge(request)
        elif command == "fine":
            streams, lines = _for_each(
                self._alerts_to_answer(request), partial(self._site.call_fine, wall=wall)
            )
        elif command == "undo":
            streams, lines = _for_each(
                self._answered(request), partial(self._site.undo_fine, now=now, wall=wall)
            )
        elif command in ("mute", "unmute"):
            streams, lines = self._set_mute(request, now, wall)
        elif command == "learn":
            streams = [text_of(request, "stream")]
            lines = [_learn(self.stream(streams[0]), body)]
        else:
            raise UserError(f"{excerpt(command)} is not a command")
        if problem := self._checkpoints.write_now(streams, self._site, now, wall):
            raise Failure(f"the answer could not be saved, so it is lost when the agent stops: {problem}")
        return {"ok": True, "lines": list(dict.fromkeys(lines))}

    def _describe(self, stream: Stream) -> dict[str, Any]:
        routes = self._site.router.routes.values()
        return {
            "ok": True,
            "parent": next(route.parent for route in routes if route.stream is stream),
            "latest": stream.latest,
            "topic": stream.found_on or stream.settings.topic,
            "mark": stream.mark,
        }

    def _acknowledge(self, request: Mapping[str, Any]) -> list[str]:
        """With a stream's name in place of an id, all of the stream's problems."""
        problems = self._site.problems
        if "id" in request and text_of(request, "id") not in self._site.streams:
            found = [self._open_problem(_id_of(request))]
        else:
            name = text_of(request, "id" if "id" in request else "stream")
            if not (found := [problem for problem in problems.open if name in problem.streams]):
                raise UserError(f"{self.stream(name).name} has no open problem")
        for problem in found:
            problems.acknowledge(problem)
        said = "no more reminders, unless it gets worse"
        return [
            f"{listed(problem.streams)}: problem {problem.id} is acknowledged; {said}" for problem in found
        ]

    def _open_problem(self, typed: str) -> Problem:
        problems, cure = self._site.problems, "`icid-agent problems` lists those that are open"
        found = problems.find(typed)
        if not found:  # it may be an earlier alert of a problem
            with contextlib.suppress(UserError, Failure):
                found = problems.find(self._recent.find(typed).problem)
        if len(still_open := [problem for problem in found if problem.lead]) > 1:
            raise UserError(f"several problems start with {excerpt(typed)}; give more of the id")
        if not still_open:
            raise UserError(
                f"{'that problem is over' if found else f'there is no problem {excerpt(typed)}'}; {cure}"
            )
        return still_open[0]

    def _alerts_to_answer(self, request: Mapping[str, Any]) -> list[Alert]:
        """A problem's id stands for each of its alerts that can be called fine."""
        named = self.stream(text_of(request, "stream")).name if "stream" in request else None
        if named and "id" not in request:
            alerts = [self._recent.latest(named)]
        else:
            typed = _id_of(request)
            problems = self._site.problems.find(typed) if len(typed) <= SHORT_ID else []
            conditions = problems[0].open if len(problems) == 1 else []
            if conditions and not any(each.alert for each in conditions):
                raise UserError(
                    "that problem is the agent's own, so it cannot be usual; mend it, or `ack` it"
                )
            own = {each.alert.id: each.alert for each in conditions if each.alert}
            is_limit = any(each.is_limit for each in conditions)
            alerts = [each for each in own.values() if bool(each.limit) == is_limit] or [
                self._recent.find(typed)
            ]
        if named and all(alert.stream != named for alert in alerts):
            raise UserError(f"that alert is of {alerts[0].stream}, not of {named}")
        return self._watched(alerts)

    def _answered(self, request: Mapping[str, Any]) -> list[Alert]:
        typed = _id_of(request)
        alerts = [alert for gate in self._site.gates.values() for alert in gate.answered(typed)]
        if len({alert.problem for alert in alerts}) > 1:
            raise UserError(f"several answers start with {excerpt(typed)}; give more of the id")
        return self._watched(alerts or [self._recent.find(typed)])

    def _watched(self, alerts: list[Alert]) -> list[Alert]:
        for alert in alerts:
            if alert.stream not in self._site.streams:
                raise UserError(f"that alert is of {alert.stream}, which is no longer watched")
        return alerts

    def _set_mute(self, request: Mapping[str, Any], now: float, wall: float) -> tuple[list[str], list[str]]:
        """A wildcard's own name, or `all`, also stands for the streams that are yet to be found."""
        site, name = self._site, text_of(request, "stream")
        is_group = name not in site.streams and (name == "all" or site.router.is_configured(name))
        group = name if site.router.is_configured(name) else ""
        if is_group:
            streams = [stream for stream in site.streams.values() if group in ("", stream.parent)]
        else:
            streams = [self.stream(name)]
        names = [stream.name for stream in streams]
        if request["command"] == "unmute":
            was_muted = any(site.gates[each].muted_until for each in names)
            for stream in streams:
                site.unmute(stream, now)
            if is_group:
                was_muted |= site.problems.mute_group(group, None, wall)
            return names, [f"{name}: {'no longer muted' if was_muted else 'was not muted'}"]
        seconds = _mute_seconds(text_of(request, "duration"))
        for stream in streams:
            site.mute(stream, seconds, now, wall)
        if is_group:
            site.problems.mute_group(group, wall + seconds, wall)
        return names, [f"{name}: muted for {spell_duration(seconds)}, until {timestamp(wall + seconds)}"]


def _for_each(alerts: list[Alert], answer: Callable[[Alert], str]) -> tuple[list[str], list[str]]:
    """The streams that were changed, and a line for each alert. Raises UserError only if none was."""
    streams, lines = [], []
    for alert in alerts:
        try:
            lines.append(answer(alert))
            streams.append(alert.stream)
        except UserError as error:
            lines.append(f"{alert.stream}: {error}" if alerts[1:] else str(error))
    if not streams:
        raise UserError(lines[0])
    return streams, lines


def _id_of(request: Mapping[str, Any]) -> str:
    if not (typed := text_of(request, "id").strip().lower()):
        raise UserError("the id is empty; give one from `icid-agent problems` or `icid-agent alerts`")
    return typed


def _mute_seconds(text: str) -> float:
    if re.fullmatch(r"[0-9.]{1,12}", number := text.strip()):
        raise UserError(
            f'{number} has no unit; did you mean "{number}m" for minutes or "{number}h" for hours?'
        )
    return duration(text)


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
        Watch(site, stored_house(config, state.folder)).configure(config, time.monotonic())
        site.revive(time.monotonic())
        return Answers(site, checkpoints, RecentAlerts(state.folder)).carry_out(request, body)
