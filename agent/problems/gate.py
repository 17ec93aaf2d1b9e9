"""Which of one stream's findings become alerts: `alert_on`, `min_change`, `cooldown`, mute and `fine`."""

import contextlib
import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from shlex import quote
from typing import Any

from agent.alerts.alert import Alert, from_message, make_alert, to_message
from agent.alerts.words import spoken
from agent.checks.check import Saved, source_identity
from agent.checks.findings import Finding
from agent.config import FieldSettings, StreamSettings
from agent.errors import UserError
from agent.events import Held
from agent.formats.times import timestamp
from agent.logs import listed, log
from agent.problems.accepted import AcceptedMoves
from agent.streams.saved import Parts, export
from agent.streams.stream import Stream
from icid_lite import Move

MOST_ANSWERS = 16  # that can be taken back one by one
# After a crash, a fault that the long memory finds again is news only at this many times the excess.
REPEAT_EXCESS = 3.0


@dataclass(frozen=True)
class Mute:
    """It ends by whichever clock says so first, so no wrong clock makes it last."""

    until: float | None  # on the wall clock; None once it is cancelled
    deadline: float  # on the clock for durations

    def is_over(self, now: float, wall: float) -> bool:
        return self.until is None or now >= self.deadline or wall >= self.until


class Gate:
    def __init__(self, agent: str, stream: str, settings: StreamSettings) -> None:
        self.agent, self.stream, self.settings = agent, stream, settings
        self.mute: Mute | None = None
        self.last_alert: dict[str, str | None] | None = None
        self.called_fine: deque[str] = deque(maxlen=MOST_ANSWERS)  # the latest such ids
        self._accepted = AcceptedMoves()
        self._last_change = -math.inf  # when the cooldown began
        self._has_warned = False
        self._answers: list[tuple[Alert, dict[str, Any]]] = []  # the latest, each with what was fine before
        self._forgotten: list[Alert] = []
        self._resumed_at = 0
        self.knows_problems = True  # False for a checkpoint from a release that had none

    @property
    def muted_until(self) -> str | None:
        return timestamp(self.mute.until) if self.mute else None

    def judge(self, finding: Finding, is_open: bool = False) -> Alert | Held:
        """`is_open`: its conditions are known to be wrong already."""
        if self.mute:
            return Held(self.alert(finding), "muted")
        if finding.kind == "change":
            if self._is_repeat(finding, is_open):
                return Held(self.alert(finding), "routine")
            if not finding.unusual and self._accepted.is_worse(finding):
                finding = replace(finding, unusual=True)
            if not (wanted := self._wanted_part(finding)):
                return Held(self.alert(finding), "routine")
            finding = wanted
        alert = self.alert(finding)
        self._note_sent(alert)
        return alert

    def _note_sent(self, alert: Alert) -> None:
        self.last_alert = {"time": timestamp(alert.time), "kind": alert.kind, "summary": alert.summary}

    def recall_unsaved(self, alerts: Sequence[Alert], sample: int) -> None:
        """These were sent after the checkpoint at which the checks, at this sample, go on."""
        self._forgotten = [alert for alert in alerts if alert.kind == "change"]
        self._resumed_at = sample
        if alerts:
            self._note_sent(alerts[-1])

    def _is_repeat(self, change: Finding, is_open: bool) -> bool:
        """Whether a check that was set back by a crash has only found again what was sent before."""
        for sent in reversed(self._forgotten):
            if bool(sent.departures) == bool(change.departures):
                self._forgotten.remove(sent)
                if change.departures:
                    return is_open and (change.score or 0.0) < REPEAT_EXCESS * (sent.score or 0.0)
                self._forgotten = [each for each in self._forgotten if each.departures]
                began_before = change.start.sample <= self._resumed_at + self.settings.detector.window
                return began_before and _ends_alike(change, sent)
        return False

    def alert(self, finding: Finding) -> Alert:
        return make_alert(self.agent, self.stream, self.settings, finding)

    def _wanted_part(self, change: Finding) -> Finding | None:
        """The moves that are worth an alert, if any. They start the cooldown."""
        wanted = {"all": True, "new": not change.seen_before, "unusual": change.unusual}
        is_fine = not change.departures and self._accepted.cover(change)
        if not wanted[self.settings.alert_on] or is_fine or self._is_cooling_down(change):
            return None
        large = [self._is_large(change, move) for move in change.moves]
        if not any(large):
            return None
        if change.time is not None:
            self._last_change = change.now
        moves = tuple(compress(change.moves, large))
        return replace(change, moves=moves, departures=tuple(compress(change.departures, large)))

    def _is_large(self, change: Finding, move: Move) -> bool:
        names = [change.fields[each] for each in (move.field, move.partner) if each is not None]
        if not all(map(self.settings.is_learned, names)):
            return False
        if change.departures and not change.siblings:  # the long memory applies `min_change` by itself
            return True
        least = self.settings.of_field(names[0]).min_change
        size = max(abs(move.after.median - move.before.median), abs(move.after.spread - move.before.spread))
        # 0.2 to 0.3 is a move of 0.1, though floats make it a little less.
        return size >= least or math.isclose(size, least)

    def _is_cooling_down(self, change: Finding) -> bool:
        if change.time is not None:
            # A recording's times may run backwards, and that must not silence the rest of it.
            return 0 <= change.now - self._last_change < self.settings.cooldown
        if self.settings.cooldown and not self._has_warned:
            self._has_warned = True
            log.warning("%s: cooldown is not applied, as the recording has no times", self.stream)
        return False

    def call_fine(self, stream: Stream, alert: Alert, wall: float) -> str:
        """Returns what has changed, for the owner. Raises UserError if nothing can."""
        if alert.limit and not self.settings.fields.get(alert.named[0], FieldSettings()).has_limit:
            raise UserError(f"an alarm cannot be usual; `ack {alert.problem}`, or mute {quote(self.stream)}")
        if alert.limit:
            cure = f"change `{alert.limit.side}` or `for` of {alert.named[0]} in the config"
            raise UserError(f"that alert is of a limit that you set; {cure}, or mute {quote(self.stream)}")
        if alert.kind == "test":
            raise UserError("that alert was a test, so there is nothing to learn from it")
        before = stream.accepted | {"gate": self._accepted.export()}
        allowed = stream.accept(alert, wall)
        if alert.kind == "change":
            if not alert.departures:
                self._accepted.add(alert)
            names = listed(dict.fromkeys(alert.named))
            said = f"that is now usual for {names}. Something clearly worse still alerts."
        elif allowed:
            what = "a silence" if "" in allowed else f"a gap in {listed(allowed)}"
            said = f"{what} now alerts after {spoken(max(allowed.values()))}"
        else:
            cure = f"raise it in the config, or mute {quote(self.stream)}"
            raise UserError(f"that silence was longer than `silent_after`; {cure}")
        if alert.id not in self.called_fine:
            self.called_fine.append(alert.id)
            self._answers = [*self._answers, (alert, before)][-MOST_ANSWERS:]
        return f"{self.stream}: {said}"

    def answered(self, prefix: str) -> list[Alert]:
        return [alert for alert, _ in self._answers if alert.id.startswith(prefix) or alert.problem == prefix]

    def undo_fine(self, stream: Stream, alert: Alert, wall: float) -> str:
        """Go back to before that answer, and give the later ones again."""
        if alert.id not in self.called_fine:
            raise UserError(
                f"that alert was not called fine, or {MOST_ANSWERS} later ones of {self.stream} were"
            )
        ids = [each.id for each, _ in self._answers]
        if alert.id in ids:
            place = ids.index(alert.id)
            before, later = dict(self._answers[place][1]), [each for each, _ in self._answers[place + 1 :]]
            del self._answers[place:]
        else:  # an earlier release kept only the sum of its answers, so the field's all go
            fields = {field for field, _ in alert.conditions}
            before = {
                check: {name: value for name, value in own.items() if name.strip() not in fields}
                for check, own in stream.accepted.items()
            }
            before["gate"], later = [each for each in self._accepted.export() if each[0] not in fields], []
        self._accepted.restore(before.pop("gate"))
        stream.accepted = before
        for each in (alert, *later):
            self.called_fine.remove(each.id)
        for each in later:
            with contextlib.suppress(UserError):  # the config has changed since
                self.call_fine(stream, each, wall)
        return f"{self.stream}: that is no longer taken as fine, and alerts as before"

    def export(self, now: float) -> Saved:
        return Saved(
            {
                "identity": source_identity(self.settings),
                "mute": self.mute and (self.mute.until, self.mute.deadline - now),
                "called_fine": list(self.called_fine),
                "accepted": self._accepted.export(),
                "answers": [(to_message(alert), before) for alert, before in self._answers],
                "knows_problems": self.knows_problems,
                "last_alert": self.last_alert,
                "since_alert": now - self._last_change if self._last_change > -math.inf else None,
            }
        )

    def restore(self, saved: Saved, now: float) -> None:
        """A mute holds whatever the stream now reads."""
        facts = saved.facts
        self.knows_problems = bool(facts.get("knows_problems"))
        if facts.get("mute"):
            until, left = facts["mute"]
            self.mute = Mute(None if until is None else float(until), now + left)
        if facts["identity"] != source_identity(self.settings):
            return
        self._accepted.restore(facts.get("accepted", ()))
        self.called_fine.extend(map(str, facts.get("called_fine", ())))
        self._answers = [(from_message(alert), dict(before)) for alert, before in facts.get("answers", ())]
        self.last_alert = facts["last_alert"]
        if facts["since_alert"] is not None:
            self._last_change = now - facts["since_alert"]


def parts_of(stream: Stream, gate: Gate, now: float) -> Parts:
    return export(stream, now) | {"gate": gate.export(now)}


def _ends_alike(change: Finding, sent: Alert) -> bool:
    """Whether each field that moved has come to where the sent change had left it."""
    left_at = {sent.fields[move.field]: move for move in sent.moves}
    for move in change.moves:
        if (old := left_at.get(change.fields[move.field])) is None:
            return False
        spread = max(old.after.spread, move.after.spread)
        is_level = move.how in ("up", "down") and old.how in ("up", "down")
        if abs(move.after.median - old.after.median) > spread or not (is_level or move.how == old.how):
            return False
    return True
