"""Which findings are worth an alert: a stream's `min_change`, `alert_on`, `cooldown` and `fine`."""

import math
from dataclasses import replace
from itertools import compress

from agent.alerts.accepted import AcceptedMoves
from agent.checks.findings import Finding
from agent.config import FieldSettings, StreamSettings
from agent.logs import log
from icid_lite import Move


class AlertFilter:
    def __init__(self, stream: str) -> None:
        self._stream = stream
        self.last_sent = -math.inf
        self.accepted = AcceptedMoves()
        self._warned = False

    def admit(self, finding: Finding, settings: StreamSettings) -> Finding | None:
        """What is to be sent of a finding, if anything. Admitting a change starts the cooldown."""
        if finding.kind != "change":
            return finding
        wanted = {"all": True, "new": not finding.seen_before, "unusual": finding.unusual}
        if not wanted[settings.alert_on] or (not finding.departures and self.accepted.cover(finding)):
            return None
        timed = finding.time is not None
        if settings.cooldown and not timed and not self._warned:
            self._warned = True
            log.warning("%s: cooldown is not applied, as the recording has no times", self._stream)
        # A recording's times may run backwards, and that must not silence the rest of it.
        if timed and 0 <= finding.now - self.last_sent < settings.cooldown:
            return None
        large = [_is_large(move, settings.fields.get(finding.fields[move.field])) for move in finding.moves]
        if not any(large):
            return None
        self.last_sent = finding.now if timed else self.last_sent
        moves, departures = tuple(compress(finding.moves, large)), tuple(compress(finding.departures, large))
        return replace(finding, moves=moves, departures=departures)


def _is_large(move: Move, field: FieldSettings | None) -> bool:
    size = max(abs(move.after.median - move.before.median), abs(move.after.spread - move.before.spread))
    # 0.2 to 0.3 is a move of 0.1, though floats make it a little less.
    return field is None or size >= field.min_change or math.isclose(size, field.min_change)
