"""Takes requests from the control socket and commands from the broker, and sees each to its end."""

import base64
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from agent.alerts.alert import Alert, make_alert
from agent.blocks import Samples
from agent.checks.findings import Finding
from agent.config import StreamSettings
from agent.daemon.answers import Answers, text_of
from agent.daemon.control_socket import Caller, ControlSocket
from agent.daemon.report import Parts, report
from agent.daemon.status_socket import LONGEST_TEST_WAIT, TEST_WAIT
from agent.errors import Failure, UserError
from agent.logs import Throttle, excerpt, log
from agent.outputs.mqtt import MqttOutput
from agent.outputs.output import Output
from agent.site import Event
from agent.store.outbox import Outbox
from agent.streams.stream import Stream
from agent.suggestions import duration, nearest

MAX_RECORDINGS, MAX_TESTS = 4, 8
TEST_POLL = 0.05  # seconds between looks at the outbox while a test is under way
MAX_UNSENT = 2 << 20  # bytes of a recording
RECORDING_BEAT = 1.0  # seconds; tells a quiet sensor from an agent that hangs
# The commands that the broker may bring, with the name of what may follow each.
_FROM_BROKER = {"ack": "id", "mute": "duration", "unmute": None, "fine": "id", "test": None}

Tell: TypeAlias = Callable[[dict[str, object]], None]  # gives a caller its last reply

_NO_STREAM = "test", StreamSettings()


class Control:
    def __init__(self, socket: ControlSocket, parts: Parts, answers: Answers) -> None:
        self._socket, self._parts, self._answers = socket, parts, answers
        self._tests = _DeliveryTests(parts.state.outbox)
        self._recordings: list[_Recording] = []
        self._events: list[Event] = []  # of this turn
        self._complaints = Throttle()

    @property
    def is_testing(self) -> bool:
        return bool(self._tests.running)

    def longest_sleep(self, most: float) -> float:
        if (mqtt := self._parts.outputs.mqtt) and mqtt.link.commands:
            return 0.0
        return min(most, TEST_POLL) if self._tests.running else most

    def turn(self) -> list[Event]:
        now, outputs = time.monotonic(), self._parts.outputs
        self._events = []
        if self._tests.running:
            self._tests.judge(outputs.tested, now)
        if outputs.mqtt and (commands := outputs.mqtt.link.commands):
            self._from_broker(outputs.mqtt, *commands.popleft())  # one a turn, as each waits for the disk
        self._recordings = [each for each in self._recordings if each.tend(self._parts.site.streams, now)]
        self._socket.serve(self._from_socket, now)
        return self._events

    def observe(self, samples: Samples) -> None:
        for recording in self._recordings:
            recording.observe(samples)

    def _from_socket(self, caller: Caller, request: dict[str, Any], body: bytes) -> None:
        command = request.get("command")
        if command == "status":
            caller.finish(report(self._parts, time.monotonic()))
        elif command == "problems":
            caller.finish(self._answers.carry_out(request))
        elif command == "describe":
            caller.finish(self._answers.carry_out(request) | {"config": str(self._parts.config_file)})
        elif command == "record":
            if len(self._recordings) >= MAX_RECORDINGS:
                raise Failure(f"{MAX_RECORDINGS} recordings are under way; end one of them")
            self._recordings.append(_Recording(self._answers.stream(text_of(request, "stream")), caller))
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

    def _carry_out(self, request: dict[str, Any], body: bytes, tell: Tell) -> None:
        site, now = self._parts.site, time.monotonic()
        if request.get("command") == "test":
            wait = (
                duration(text_of(request, "wait"), high=LONGEST_TEST_WAIT) if "wait" in request else TEST_WAIT
            )
            alert = self._test_alert(request, now)
            self._tests.follow(alert.id, now + wait, tell)
            self._events.append(alert)
            return
        reply = self._answers.carry_out(request, body)
        self._events += (event for stream in site.streams.values() for event in site.news(stream, now))
        for line in reply.get("lines", ()):
            log.info("answer: %s", line)
        tell(reply)

    def _test_alert(self, request: dict[str, Any], now: float) -> Alert:
        """A wildcard or a house that has found nothing yet can be tested too."""
        config = self._parts.config
        if "stream" in request:
            name = text_of(request, "stream")
            settings = config.streams.get(name) or self._answers.stream(name).settings
        else:
            name, settings = next(iter((self._parts.site.settings or config.streams).items()), _NO_STREAM)
        return make_alert(config.name, name, settings, Finding.at_moment("test", now, time.time()))


class _DeliveryTests:
    """Test alerts under way. Each ends with a verdict on every output, and then leaves the outbox."""

    def __init__(self, outbox: Outbox) -> None:
        self._outbox = outbox
        self.running: dict[str, tuple[float, Tell]] = {}  # by the alert's id; each with its deadline

    def follow(self, alert_id: str, deadline: float, tell: Tell) -> None:
        """To be called before the alert enters the outbox."""
        if len(self.running) >= MAX_TESTS or alert_id in self.running:
            raise Failure("other tests are still under way; try again when they have ended")
        self._outbox.follow(alert_id)
        self.running[alert_id] = deadline, tell

    def judge(self, outputs: Sequence[Output], now: float) -> None:
        for alert_id, (deadline, tell) in list(self.running.items()):
            if now < deadline and self._outbox.holds(alert_id):
                continue
            del self.running[alert_id]
            known = self._outbox.withdraw(alert_id)
            problems = {o.label: known[o.name] if o.name in known else o.why_waiting(now) for o in outputs}
            lines = [
                f"{name}: delivered" if why is None else f"{name}: not delivered: {why}"
                for name, why in problems.items()
            ]
            ok = all(why is None for why in problems.values())
            if not problems.keys() - {"heartbeat"}:
                ok, lines = False, [*lines, "there is no output; add `notify:` or a broker"]
            tell({"ok": ok, "id": alert_id, "outputs": problems, "lines": lines})


class _Recording:
    """Copies a stream's samples to a caller. What a slow one has no room for is dropped and counted."""

    def __init__(self, stream: Stream, caller: Caller) -> None:
        self._stream, self._caller = stream, caller
        self._dropped = 0
        self._next_beat = 0.0
        caller.send({"expected": list(stream.settings.named_fields or stream.rows.row)})

    def observe(self, samples: Samples) -> None:
        block = samples.counts
        if samples.stream != self._stream.name or not len(block):
            return
        if len(self._caller.unsent) > MAX_UNSENT:
            self._dropped += len(block)
        else:
            table = np.column_stack((block.walls, block.values))  # (samples, 1 + fields)
            self._caller.send({"fields": block.fields, "samples": base64.b64encode(table.tobytes()).decode()})

    def tend(self, streams: Mapping[str, Stream], now: float) -> bool:
        """False once it has ended."""
        if streams.get(name := self._stream.name) is not self._stream:
            self._caller.finish({"error": f"a reload has changed or removed {name}; record it again"})
        if self._caller.gone or self._caller.finished:
            return False
        if (self._dropped or now >= self._next_beat) and len(self._caller.unsent) <= MAX_UNSENT:
            self._caller.send({"dropped": self._dropped})
            self._dropped, self._next_beat = 0, now + RECORDING_BEAT
        return True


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
    if command == "fine" and (undone := rest.removeprefix("--undo")) != rest:
        return {"command": "undo", "id": undone.strip()}
    if (key := _FROM_BROKER[command]) is None:
        raise UserError(f"nothing may follow {command}")
    return {"command": command, key: rest}
