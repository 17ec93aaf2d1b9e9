"""Turns the findings of one stream into alerts."""

import hashlib
from collections import deque

from agent.alerts.alert import Alert
from agent.alerts.filter import AlertFilter
from agent.alerts.units import unit_of
from agent.alerts.words import summarise
from agent.checks.findings import Finding, Position
from agent.config import StreamSettings


class AlertMaker:
    def __init__(self, agent: str, stream: str, settings: StreamSettings) -> None:
        self.agent, self._stream, self.settings = agent, stream, settings
        self.filter = AlertFilter(stream)
        self.called_fine: deque[str] = deque(maxlen=16)  # the latest such ids

    def test(self, now: float, wall: float) -> Alert:
        here = Position(0, wall)
        return self.make(Finding(kind="test", time=wall, now=now, start=here, stop=here, at=here), None)

    def make(self, finding: Finding, psi: int | None) -> Alert:
        # Live times are exact to the microsecond, so ids do not repeat even where sample numbers do.
        which = (finding.fields, finding.limit) if finding.limit else finding.score
        unique = self.agent, self._stream, finding.kind, finding.stop.sample, finding.time, which
        names = (finding.fields[move.field] for move in finding.moves)
        # A config from before there were units keeps the words that it had.
        guess = bool(finding.departures or finding.limit) or self.settings.alert_on == "unusual"
        units = tuple(unit_of(name if guess else "", self.settings.fields.get(name)) for name in names)
        rates = [name for name, field in self.settings.fields.items() if field.rate]
        return Alert(
            **vars(finding),
            id=hashlib.sha256("/".join(map(str, unique)).encode()).hexdigest()[:24],
            agent=self.agent,
            stream=self._stream,
            summary=summarise(self._stream, finding, units, rates),
            units=units,
            psi=psi,
            window=self.settings.detector.window,
            alpha=self.settings.detector.alpha,
        )
