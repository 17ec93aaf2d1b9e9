"""Takes requests from the control socket and commands from the broker, and sees each to its end."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from agent.config import Config
from agent.daemon.answers import Answers, text_of
from agent.daemon.control_socket import Caller, ControlSocket
from agent.daemon.delivery_tests import LONGEST_WAIT, WAIT, DeliveryTests
from agent.daemon.report import report
from agent.daemon.sample_tap import SampleTap
from agent.errors import Failure, UserError
from agent.logs import Throttle, excerpt, log
from agent.outputs.mqtt import MqttOutput
from agent.outputs.output import Output
from agent.store.state import State
from agent.streams.events import Event
from agent.streams.router import Router
from agent.streams.stream import Stream
from agent.suggestions import duration, nearest

MAX_TAPS = 4
TEST_POLL = 0.05  # seconds between looks at the outbox while a test is under way
# The commands that the broker may bring, with the name of what may follow each.
_FROM_BROKER = {"mute": "duration", "unmute": None, "fine": "id", "test": None}


@dataclass(frozen=True)
class Current:
    """What a reload may replace."""

    config: Config
    config_file: Path
    mqtt: MqttOutput | None
    outputs: Sequence[Output]


class Control:
    def __init__(
        self,
        socket: ControlSocket,
        router: Router,
        answers: Answers,
        state: State,
        emit: Callable[[Event], None],
        current: Callable[[], Current],
    ) -> None:
        self._socket, self._router, self._answers = socket, router, answers
        self._state, self._emit, self._current = state, emit, current
        self._tests = DeliveryTests(state.outbox)
        self._taps: list[SampleTap] = []
        self._complaints = Throttle()

    def patience(self, most: float) -> float:
        """How long the loop may sleep."""
        if (mqtt := self._current().mqtt) and mqtt.link.commands:
            return 0.0
        return min(most, TEST_POLL) if self._tests.running else most

    def turn(self) -> None:
        now, current = time.monotonic(), self._current()
        if current.mqtt and (commands := current.mqtt.link.commands):
            self._from_broker(current.mqtt, *commands.popleft())  # one a turn, as each waits for the disk
        self._tests.judge(current.outputs, now)
        self._taps = [tap for tap in self._taps if tap.tend(self._router.streams, now)]
        self._socket.serve(self._from_socket, now)

    def _from_socket(self, caller: Caller, request: dict[str, Any], body: bytes) -> None:
        command, current = request.get("command"), self._current()
        if command == "status":
            streams, now = self._router.streams, time.monotonic()
            outputs, unwatched = current.outputs, self._router.unwatched.reasons
            caller.finish(report(current.config, self._state, current.mqtt, outputs, streams, unwatched, now))
        elif command == "describe":
            caller.finish(self._answers.carry_out(request) | {"config": str(current.config_file)})
        elif command == "record":
            if len(self._taps) >= MAX_TAPS:
                raise Failure(f"{MAX_TAPS} recordings are under way; end one of them")
            self._taps.append(SampleTap(self._answers.stream(text_of(request, "stream")), caller))
        else:
            self._carry_out(request, body, caller.finish)

    def _from_broker(self, mqtt: MqttOutput, stream: str, payload: bytes) -> None:
        tell = partial(mqtt.send_reply, stream)
        try:
            self._carry_out({"stream": stream, **_parsed(payload)}, b"", tell)
        except (UserError, Failure) as error:
            tell({"ok": False, "lines": str(error).split("\n")})
            if self._complaints.allows():
                log.warning("a command from the broker failed: %s", error)
        except Exception:
            if self._complaints.allows():
                log.exception("a command met an internal error; please report this")

    def _carry_out(
        self, request: dict[str, Any], body: bytes, tell: Callable[[dict[str, object]], None]
    ) -> None:
        if request.get("command") == "test":
            wait = duration(text_of(request, "wait"), high=LONGEST_WAIT) if "wait" in request else WAIT
            alert = self._stream_to_test(request).alerts.test(now := time.monotonic(), time.time())
            self._tests.follow(alert.id, now + wait, tell)
            self._emit(alert)
        else:
            reply = self._answers.carry_out(request, body)
            for line in reply.get("lines", ()):
                log.info("answer: %s", line)
            tell(reply)

    def _stream_to_test(self, request: dict[str, Any]) -> Stream:
        """A wildcard that has found nothing yet can be tested too."""
        config, streams = self._current().config, self._router.streams
        name = text_of(request, "stream") if "stream" in request else next(iter(streams or config.streams))
        if name in config.streams and name not in streams:
            return Stream(config.name, name, config.streams[name], self._emit)
        return self._answers.stream(name)


def _parsed(payload: bytes) -> dict[str, str]:
    """
    >>> _parsed(b"mute 1 h"), _parsed(b"fine")
    ({'command': 'mute', 'duration': '1 h'}, {'command': 'fine'})
    """
    command, _, rest = payload.decode(errors="replace").strip().partition(" ")
    if command not in _FROM_BROKER:
        raise UserError(
            f'{excerpt(command)} is not a command; did you mean "{nearest(command, _FROM_BROKER)}"?'
        )
    if command == "mute" and not rest:
        raise UserError('mute needs a duration, as in "mute 2h"')
    if not rest:
        return {"command": command}
    if (key := _FROM_BROKER[command]) is None:
        raise UserError(f"nothing may follow {command}")
    return {"command": command, key: rest}
