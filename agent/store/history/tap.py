"""Takes a stream's readings for the history. A block is only copied; summaries are made of many at once."""

import numpy as np

from agent.blocks import Block, Floats, Samples
from agent.formats import MAX_FIELDS
from agent.store.history.batch import Batch
from agent.store.history.layout import MINUTE
from agent.streams import housekeeping

BEFORE, AFTER = 200, 100  # samples kept around an alert
ROOM = 200  # samples that gather before they are summarised
MOST_FOLLOWED = 8  # alerts that still wait for their later samples
LAST_TIME = 253_402_300_800  # the end of the calendar


class Tap:
    """It takes readings and not rows, which start only after 32 samples: hours, for a slow sensor."""

    def __init__(self, stream: str) -> None:
        self.stream = stream
        self._fields: tuple[str, ...] = ()
        self._rows = np.empty((0, 1))  # (samples, 1 + fields): the time, and the readings
        self._count = self._done = 0  # the rows that are filled, and those of them that are summarised
        self._chosen_for: object = None
        self._followed: dict[str, int] = {}  # by alert, the samples that it still lacks

    def take(self, batch: Batch, samples: Samples) -> None:
        block = samples.readings
        if (case := (block.fields, samples.watched)) != self._chosen_for:
            self._chosen_for = case
            if (fields := self._choose(samples)) != self._fields:
                self._make_room(batch, fields, len(block))
        if self._count + len(block) > len(self._rows):
            self._make_room(batch, self._fields, len(block))
        start = self._count
        self._count = stop = start + len(block)
        self._rows[start:stop, 0] = block.walls
        self._rows[start:stop, 1:] = block.columns(self._fields)

    def _choose(self, samples: Samples) -> tuple[str, ...]:
        """The watched fields, or until those are chosen, the likely ones."""
        names = tuple(dict.fromkeys((*self._fields, *samples.readings.fields)))[:MAX_FIELDS]
        if samples.named:
            return names
        if samples.watched:
            return samples.watched
        left_out = housekeeping.left_out(names)
        likely = tuple(name for name in names if name not in left_out)
        return likely or tuple(filter(housekeeping.is_meter, names))

    def _make_room(self, batch: Batch, fields: tuple[str, ...], coming: int) -> None:
        self.summarise(batch)
        kept = self._rows[max(0, self._count - BEFORE) : self._count]
        # It grows with what the stream has sent, so that a slow one takes little memory.
        rows = np.empty((len(kept) + max(coming, min(ROOM, len(kept) + 8)), 1 + len(fields)))
        rows[: len(kept), 0] = kept[:, 0]
        rows[: len(kept), 1:] = Block(self._fields, kept[:, 1:], kept[:, 0], kept[:, 0]).columns(fields)
        self._fields, self._rows, self._count, self._done = fields, rows, len(kept), len(kept)

    def summarise(self, batch: Batch) -> None:
        rows, self._done = self._rows[self._done : self._count], self._count
        if not len(rows):
            return
        for alert, lacking in list(self._followed.items()):
            self._keep(batch, alert, rows[:lacking], lacking - len(rows))
        rows = rows[(rows[:, 0] >= 0) & (rows[:, 0] < LAST_TIME)]
        minutes, values = rows[:, 0] // MINUTE, rows[:, 1:]
        if not values.size:
            return
        starts = np.concatenate(([0], np.flatnonzero(minutes[1:] != minutes[:-1]) + 1))
        present = values == values
        summaries = (  # each (minutes, fields)
            np.add.reduceat(present, starts, dtype=np.intp),
            np.fmin.reduceat(values, starts),
            np.add.reduceat(np.where(present, values, 0.0), starts),
            np.fmax.reduceat(values, starts),
        )
        for minute, *by_field in zip(minutes[starts].tolist(), *(s.tolist() for s in summaries), strict=True):
            for name, count, *summary in zip(self._fields, *by_field, strict=True):
                if count:
                    batch.add_minute((self.stream, name, int(minute)), count, *summary)
        for column, back in enumerate(present[::-1].argmax(axis=0).tolist()):
            if present[-1 - back, column]:
                latest = float(rows[-1 - back, 0]), float(values[-1 - back, column])
                batch.latest[self.stream, self._fields[column]] = latest

    def keep_around(self, batch: Batch, alert: str, time: float) -> None:
        self.summarise(batch)
        rows = self._rows[: self._count]
        at = len(rows) - int(np.count_nonzero(rows[:, 0] > time))
        self._keep(batch, alert, rows[max(0, at - BEFORE) : at + AFTER], at + AFTER - len(rows))

    def _keep(self, batch: Batch, alert: str, rows: Floats, lacking: int) -> None:
        batch.add_samples(alert, self._fields, np.asarray(rows, "<f8").tobytes())
        self._followed.pop(alert, None)
        if lacking > 0:
            self._followed[alert] = lacking
        if len(self._followed) > MOST_FOLLOWED:
            del self._followed[next(iter(self._followed))]
