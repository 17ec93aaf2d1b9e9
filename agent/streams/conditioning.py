"""A stream's `fields` settings applied to a reading: which fields, which values, and counters as rates."""

from typing import TypeVar

from agent.config import FieldSettings
from agent.formats import Columns, Reading

Value = TypeVar("Value")


class Conditioner:
    def __init__(self, fields: dict[str, FieldSettings]) -> None:
        self._counters: dict[str, tuple[float, float]] = {}  # the last count, and when
        self.configure(fields)

    def configure(self, fields: dict[str, FieldSettings]) -> None:
        self._fields = fields
        self._checked = {n: f for n, f in fields.items() if f.valid or f.ignore or f.rate}
        self.has_rates = any(field.rate for field in fields.values())
        self._spellings = {name.casefold(): name for name in fields}

    def pick(self, reading: dict[str, Value]) -> dict[str, Value]:
        """The configured fields of a reading. Another letter case counts if the exact name is absent."""
        if not self._fields or reading.keys() <= self._fields.keys():
            return reading
        picked = {name: reading[name] for name in self._fields if name in reading}
        if len(picked) < len(self._fields):
            for name, value in reading.items():
                if name not in picked and (own := self._spellings.get(name.casefold())):
                    picked.setdefault(own, value)
        return picked

    def valid(self, reading: Reading) -> Reading:
        """A picked reading without the values that `valid` and `ignore` rule out."""
        if not self._checked:
            return reading
        return {name: value for name, value in reading.items() if _allows(self._checked.get(name), value)}

    def all_valid(self, columns: Columns) -> bool:
        checked = self._checked.keys() & columns.keys()
        return all(_allows(self._checked[name], value) for name in checked for value in set(columns[name]))

    def rates(self, reading: Reading, now: float) -> Reading:
        """A valid reading with each counter as its rise per second. A first count or a reset has none."""
        for name, settings in self._checked.items():
            if settings.rate and name in reading:
                count = reading.pop(name)
                last, then = self._counters.get(name, (count, None))
                if then is not None and count >= last and now > then:
                    reading[name] = min((count - last) / (now - then), 1e300)
                if now != then or count < last:  # counts that arrive together make one rise
                    self._counters[name] = count, now
        return reading


def _allows(settings: FieldSettings | None, value: float) -> bool:
    if settings is None:
        return True
    return value not in settings.ignore and (
        not settings.valid or settings.valid[0] <= value <= settings.valid[1]
    )
