"""Which of one stream's findings become alerts: `alert_on`, `min_change`, `cooldown`, mute and `fine`."""

import math
from collections import deque
from dataclasses import dataclass, replace
from itertools import compress

from agent.alerts.alert import Alert, make_alert
from agent.alerts.words import spoken
from agent.checks.check import Saved, source_identity
from agent.checks.findings import Finding
from agent.config import FieldSettings, StreamSettings
from agent.errors import UserError
from agent.events import Held
from agent.formats.times import timestamp
from agent.logs import listed, log
from agent.problems.accepted import AcceptedMoves
from icid_lite import Move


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
        self.called_fine: deque[str] = deque(maxlen=16)  # the latest such ids
        self._accepted = AcceptedMoves()
        self._last_change = -math.inf  # when the cooldown began
        self._has_warned = False

    @property
    def muted_until(self) -> str | None:
        return timestamp(self.mute.until) if self.mute else None

    def judge(self, finding: Finding) -> Alert | Held:
        if self.mute:
            return Held(self._alert(finding), "muted")
        if finding.kind == "change":
            if not finding.unusual and self._accepted.is_worse(finding):
                finding = replace(finding, unusual=True)
            if not (wanted := self._wanted_part(finding)):
                return Held(self._alert(finding), "routine")
            finding = wanted
        alert = self._alert(finding)
        self.last_alert = {"time": timestamp(alert.time), "kind": alert.kind, "summary": alert.summary}
        return alert

    def _alert(self, finding: Finding) -> Alert:
        return make_alert(self.agent, self.stream, self.settings, finding)

    def _wanted_part(self, change: Finding) -> Finding | None:
        """The moves that are worth an alert, if any. They start the cooldown."""
        wanted = {"all": True, "new": not change.seen_before, "unusual": change.unusual}
        is_fine = not change.departures and self._accepted.cover(change)
        if not wanted[self.settings.alert_on] or is_fine or self._is_cooling_down(change):
            return None
        fields = self.settings.fields
        large = [_is_large(move, fields.get(change.fields[move.field])) for move in change.moves]
        if not any(large):
            return None
        if change.time is not None:
            self._last_change = change.now
        moves = tuple(compress(change.moves, large))
        return replace(change, moves=moves, departures=tuple(compress(change.departures, large)))

    def _is_cooling_down(self, change: Finding) -> bool:
        if change.time is not None:
            # A recording's times may run backwards, and that must not silence the rest of it.
            return 0 <= change.now - self._last_change < self.settings.cooldown
        if self.settings.cooldown and not self._has_warned:
            self._has_warned = True
            log.warning("%s: cooldown is not applied, as the recording has no times", self.stream)
        return False

    def require_answerable(self, alert: Alert) -> None:
        """Raises UserError for an alert that no check can take as usual."""
        if alert.limit:
            cure = f"change `{alert.limit.side}` or `for` of {alert.named[0]} in the config"
            raise UserError(f"that alert is of a limit that you set; {cure}, or mute {self.stream}")
        if alert.kind == "test":
            raise UserError("that alert was a test, so there is nothing to learn from it")

    def call_fine(self, alert: Alert, allowed: dict[str, float]) -> str:
        """`allowed` is what `Stream.accept` gave. Returns what has changed, or raises UserError."""
        if alert.kind == "change":
            if not alert.departures:
                self._accepted.add(alert)
            names = listed(dict.fromkeys(alert.named))
            said = f"that is now usual for {names}. Something clearly worse still alerts."
        elif allowed:
            what = "a silence" if "" in allowed else f"a gap in {listed(allowed)}"
            said = f"{what} now alerts after {spoken(max(allowed.values()))}"
        else:
            cure = f"raise it in the config, or mute {self.stream}"
            raise UserError(f"that silence was longer than `silent_after`; {cure}")
        self.called_fine.append(alert.id)
        return f"{self.stream}: {said}"

    def export(self, now: float) -> Saved:
        return Saved(
            {
                "identity": source_identity(self.settings),
                "mute": self.mute and (self.mute.until, self.mute.deadline - now),
                "called_fine": list(self.called_fine),
                "accepted": self._accepted.export(),
                "last_alert": self.last_alert,
                "since_alert": now - self._last_change if self._last_change > -math.inf else None,
            }
        )

    def restore(self, saved: Saved, now: float) -> None:
        """A mute holds whatever the stream now reads."""
        facts = saved.facts
        if facts.get("mute"):
            until, left = facts["mute"]
            self.mute = Mute(None if until is None else float(until), now + left)
        if facts["identity"] != source_identity(self.settings):
            return
        self._accepted.restore(facts.get("accepted", ()))
        self.called_fine.extend(map(str, facts.get("called_fine", ())))
        self.last_alert = facts["last_alert"]
        if facts["since_alert"] is not None:
            self._last_change = now - facts["since_alert"]


def _is_large(move: Move, field: FieldSettings | None) -> bool:
    size = max(abs(move.after.median - move.before.median), abs(move.after.spread - move.before.spread))
    # 0.2 to 0.3 is a move of 0.1, though floats make it a little less.
    return field is None or size >= field.min_change or math.isclose(size, field.min_change)
