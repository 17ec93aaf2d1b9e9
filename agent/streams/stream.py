"""One stream: readings in, events out."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace

from agent.config import StreamSettings
from agent.events import Event, Health, StateChange
from agent.formats import Reading, Unreadable
from agent.logs import Throttle, excerpt, log
from agent.streams.watch import Watch

# Readings held back to see which fields a stream really has. They are scored afterwards.
SETTLING = 32


def keeps_learning(old: StreamSettings, new: StreamSettings) -> bool:
    """Whether what was learned under `old` still holds under `new`."""
    detector = replace(old.detector, alpha=new.detector.alpha)
    retuned = replace(old, detector=detector, fields=new.fields, cooldown=new.cooldown, alert_on=new.alert_on)
    return retuned == new and old.fields.keys() == new.fields.keys()


class Stream:
    def __init__(self, name: str, settings: StreamSettings, emit: Callable[[Event], None]) -> None:
        self.name, self.settings, self._emit = name, settings, emit
        self.connected = False
        self.samples = self.rejected = self.dropped = 0
        self._complaints = Throttle()
        self._held: list[tuple[Reading, float, float | None]] = []
        self._row: Reading = {}
        self._watch: Watch | None = None
        self._learning = True

    def retune(self, settings: StreamSettings) -> None:
        """Apply settings for which `keeps_learning` holds."""
        self.settings = settings
        if self._watch:
            self._watch.retune(settings)

    def take(self, reading: Reading | Unreadable, now: float, wall: float | None) -> None:
        if isinstance(reading, Unreadable):
            return self.reject(f"{reading.reason}: {excerpt(reading.text)}", now)
        wanted = self._row or self.settings.fields
        if wanted and not (values := {name: reading[name] for name in wanted if name in reading}):
            return self.reject(f"none of {', '.join(wanted)} in {excerpt(str(reading))}", now)
        self.samples += 1
        if self._watch:
            self._row.update(values)
            if self._watch.add(self._row.values(), now, wall) and self._learning:
                self._announce(now)
        else:
            self._held.append((values if wanted else reading, now, wall))
            if len(self._held) == SETTLING:
                self.settle()

    def reject(self, why: str, now: float) -> None:
        self.rejected += 1
        if self._complaints.allows(now):
            log.warning("%s: skipped a message (%d so far): %s", self.name, self.rejected, why)

    def settle(self) -> None:
        """Fix the fields from the readings held so far, and score those."""
        if not self._held:
            return
        counts = Counter(name for reading, _, _ in self._held for name in reading)
        usual = [name for name in self.settings.fields or counts if counts[name] > max(counts.values()) // 4]
        self._row = {name: next(r[name] for r, _, _ in self._held if name in r) for name in usual}
        self._watch = Watch(self.name, tuple(usual), self.settings, self._emit)
        log.info("%s: watching %s", self.name, ", ".join(usual))
        for reading, now, wall in self._held:
            if values := {name: reading[name] for name in usual if name in reading}:
                self._row.update(values)
                self._watch.add(self._row.values(), now, wall)
        self._announce(self._held[-1][1])
        self._held.clear()

    def _announce(self, now: float) -> None:
        """Report the end of learning, if it has come."""
        if self._watch and self._watch.detector.progress >= 1:
            self._learning = False
            self._emit(StateChange(self.name, self.health(), now))

    def health(self) -> Health:
        progress = self._watch.detector.progress if self._watch else 0.0
        state = "disconnected" if not self.connected else "learning" if progress < 1 else "watching"
        return Health(state, round(progress, 2), self.samples, self.rejected, self.dropped, tuple(self._row))
