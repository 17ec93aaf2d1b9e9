"""The history as the daemon's loop sees it. Nothing here waits for the database."""

import time
from collections.abc import Mapping
from pathlib import Path

from agent.alerts.alert import Alert, encode, to_message
from agent.blocks import Samples
from agent.logs import log
from agent.store.history import layout, spool
from agent.store.history.batch import Batch
from agent.store.history.tap import Tap
from agent.store.history.writer import Writer
from agent.streams.stream import Stream

# Seconds between batches. They start short, so that a new owner soon sees readings, and then double.
FIRST_PERIOD, LONGEST_PERIOD = 2.0, 900.0
AFTER_ALERT = 60.0  # an alert that is sent brings the next batch forward, but at most this often
LAST_WRITE = 0.5  # seconds allowed on the way out


class Recorder:
    def __init__(self, state_dir: Path) -> None:
        self._path = layout.database(state_dir)
        self._taps: dict[str, Tap] = {}
        left = spool.files(self._path.parent)
        self._number = max((int(file.stem) for file in left if file.stem.isdecimal()), default=0)
        self._batch = self._new_batch()
        self.writer = Writer(self._path, left)
        self._period, self._due, self._hurried = FIRST_PERIOD, 0.0, -AFTER_ALERT
        self._newer = layout.is_newer(self._path)
        if self._newer:
            log.error("%s is from a newer icid-agent; upgrade, or move it away to keep a history", self._path)

    def _new_batch(self) -> Batch:
        self._number += 1
        return Batch(self._path.with_name(f"{self._number:012}.alerts"))

    def observe(self, samples: Samples) -> None:
        if len(samples.readings) and not self._newer:
            if (tap := self._taps.get(samples.stream)) is None:
                tap = self._taps[samples.stream] = Tap(samples.stream)
            tap.take(self._batch, samples)

    def add(self, alert: Alert, held: str = "") -> None:
        """To be called before the alert is queued, so that no kill leaves it sent and not recorded."""
        if self._newer or not self._batch.has_room(held):
            return
        try:
            when = time.time() if alert.time is None else alert.time
            entry = spool.Entry(
                alert.id, layout.storable(alert.stream), when, held, encode(to_message(alert))
            )
            spool.append(self._batch.spool, entry)
            self._batch.alerts.append(entry)
            if tap := self._taps.get(alert.stream):
                tap.keep_around(self._batch, alert.id, when)
        except Exception:
            log.exception("%s: an alert is missing from the history; please report this", alert.stream)
        if not held:
            self._due = min(self._due, self._hurried + AFTER_ALERT)

    def rename(self, names: Mapping[str, str]) -> None:
        """Readings go on under the new names, given by the old. Past alerts keep the name that they had."""
        for old in names.keys() & self._taps.keys():
            self._taps.pop(old).summarise(self._batch)
        # By way of names that no stream can have, as two may have swapped.
        for old in names:
            self._batch.rename(old, f"/{old}")
        for old, new in names.items():
            self._batch.rename(f"/{old}", new)
        self._due = 0.0

    def write_due(self, streams: Mapping[str, Stream], now: float, wall: float) -> None:
        if self._newer or self.writer.busy or not (now >= self._due or self._batch.is_large):
            return
        if self._due == self._hurried + AFTER_ALERT:
            self._hurried = now
        self._hand_over(streams, wall)
        self._taps = {name: tap for name, tap in self._taps.items() if name in streams}
        self._due, self._period = now + self._period, min(2 * self._period, LONGEST_PERIOD)

    def _hand_over(self, streams: Mapping[str, Stream], wall: float) -> None:
        batch, self._batch = self._batch, self._new_batch()
        for name, tap in self._taps.items():
            try:
                tap.summarise(batch)
                if stream := streams.get(name):
                    _add_usual(batch, stream)
            except Exception:
                log.exception("%s: readings are missing from the history; please report this", name)
        self.writer.start(batch, wall)

    def close(self, streams: Mapping[str, Stream]) -> None:
        """Write what is left."""
        deadline = time.monotonic() + LAST_WRITE
        if not self._newer and self.writer.wait(LAST_WRITE):
            self._hand_over(streams, time.time())
        self.writer.stop(deadline - time.monotonic())


def _add_usual(batch: Batch, stream: Stream) -> None:
    if watched := tuple(stream.rows.row):
        batch.watched[stream.name] = (*watched, *stream.settings.fields, *stream.settings.topics)
    for name in watched:
        batch.usual[stream.name, name] = stream.unusual.usual_range(name)
