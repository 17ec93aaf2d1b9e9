"""Which changes are worth an alert: a stream's `min_change`, `alert_on` and `cooldown`."""

import math

from agent.config import StreamSettings
from agent.events import MovedField
from agent.logs import log


class AlertFilter:
    def __init__(self, name: str, settings: StreamSettings) -> None:
        self.settings = settings
        self._name = name
        self.last_sent = -math.inf
        self._noted = False

    def note_no_time(self) -> None:
        if self.settings.cooldown and not self._noted:
            self._noted = True
            log.warning("%s: cooldown is not applied, as the recording has no times", self._name)

    def admit(
        self, moved: tuple[MovedField, ...], seen_before: bool, now: float | None
    ) -> tuple[MovedField, ...]:
        """The fields to alert on, if any. Admitting some starts the cooldown."""
        if seen_before and self.settings.alert_on == "new":
            return ()
        # A recording's times may run backwards, and that must not silence the rest of it.
        if now is not None and 0 <= now - self.last_sent < self.settings.cooldown:
            return ()
        passed = tuple(field for field in moved if self._is_large(field))
        if passed and now is not None:
            self.last_sent = now
        return passed

    def _is_large(self, field: MovedField) -> bool:
        own = self.settings.fields.get(field.name)
        size = max(
            abs(field.after.median - field.before.median), abs(field.after.spread - field.before.spread)
        )
        # 0.2 to 0.3 is a move of 0.1, though floats make it a little less.
        return own is None or size >= own.min_change or math.isclose(size, own.min_change)
