"""Commits one batch at a time, on a thread that lives only as long as that takes, and forgets what is old.

The journal is SQLite's rollback journal and not its write-ahead log, so a reader needs no right to write,
and makes no file.

What is kept is counted in the minutes, hours and days that hold readings, and not by their age. So a clock
that jumps, or a year in a drawer, costs no more than the time that was really recorded.
"""

import contextlib
import ctypes
import json
import sqlite3
import threading
from collections.abc import Iterator
from pathlib import Path

from agent.logs import Throttle, log
from agent.store.history import layout, spool
from agent.store.history.batch import Batch
from agent.store.history.layout import DAY, FIELD_BITS, FIELD_MASK, HOUR, MINUTE, SCHEMA, TABLES, storable

RETRY, LONGEST_RETRY = 1.0, 60.0  # seconds
LOCK_TIMEOUT = 2.0  # seconds that a commit waits for readers
CACHE_PAGES = 16
MAX_SET_ASIDE = 20  # none is ever deleted, so with this many the history stops

MAX_BYTES = 250_000_000
SLOTS = {MINUTE: 7 * 1440, HOUR: 400 * 24, DAY: 5 * 366}
SHRINK_POWERS = {MINUTE: 2, HOUR: 1, DAY: 0.5}  # in a full file, the finer slots give way sooner
ALERTS = {"": 10_000, "muted": 2000, "routine": 5000}  # each kind has its own room
WITH_READINGS = {"": 1000, "muted": 200, "routine": 200}  # the latest alerts keep the readings around them
AROUND = 60  # minutes on either side of an alert that stay after their week
MAX_ALERT_MINUTES = 200_000

_ALERT = """INSERT INTO alerts (id, stream, time, held, message) VALUES (?, ?, ?, ?, ?) ON CONFLICT (id)
    DO UPDATE SET held = '', time = excluded.time, message = excluded.message WHERE excluded.held = ''"""
_SUMMARY = """INSERT INTO {} VALUES (?, ?, ?, ?, ?, ?, ?) ON CONFLICT (key) DO UPDATE SET
    count = count + excluded.count, low = min(low, excluded.low), total = total + excluded.total,
    high = max(high, excluded.high), usual_low = excluded.usual_low, usual_high = excluded.usual_high"""
# The newest slots below a key, found by one seek each.
_NTH_SLOT = """WITH RECURSIVE slots (first, n) AS (SELECT :top, 0 UNION ALL
    SELECT (SELECT max(key) FROM {0} WHERE key < first) >> {1} << {1}, n + 1 FROM slots
    WHERE first >= :bottom AND n < :n) SELECT first FROM slots WHERE n = :n"""
_KEEP_MINUTES = f"""INSERT OR IGNORE INTO alert_minutes SELECT minutes.* FROM alerts CROSS JOIN minutes
    ON key >= max(:bottom, (CAST(alerts.time / 60 AS INTEGER) - {AROUND}) << {FIELD_BITS})
    AND key < min(:top, (CAST(alerts.time / 60 AS INTEGER) + {AROUND}) << {FIELD_BITS})
    CROSS JOIN fields ON fields.id = key & {FIELD_MASK} AND fields.stream = alerts.stream
    WHERE held != 'routine'"""
_NTH_ALERT = "(SELECT number FROM alerts WHERE held = ?1 ORDER BY number DESC LIMIT 1 OFFSET ?2)"


class Writer:
    def __init__(self, path: Path, left: list[Path]) -> None:
        """`left` are the spool files of an earlier run."""
        self._path = path
        self._left = left
        self._thread: threading.Thread | None = None
        self._stopping = threading.Event()
        self._pruned: int | None = None  # in which quarter of a day

    @property
    def busy(self) -> bool:
        return self._thread is not None and self._thread.is_alive()

    def start(self, batch: Batch, wall: float) -> None:
        if batch.alerts or batch.minutes or batch.renamed or self._left:
            self._thread = threading.Thread(target=self._run, args=(batch, wall), name="history", daemon=True)
            self._thread.start()

    def wait(self, seconds: float) -> bool:
        """True once the batch is written."""
        if self._thread:
            self._thread.join(seconds)
        return not self.busy

    def stop(self, seconds: float) -> None:
        self.wait(seconds)
        self._stopping.set()

    def _run(self, batch: Batch, wall: float) -> None:
        pause = RETRY
        complaints = Throttle()
        while True:
            try:
                self._write(batch, wall)
                return _release_memory()
            except (sqlite3.Error, OSError) as error:
                if self._is_damaged(error) and self._set_aside(error):
                    continue
                if complaints.allows():
                    log.warning("cannot write the history to %s: %s; alerts still go out", self._path, error)
            except Exception:
                return log.exception("a batch is missing from the history; please report this")
            if self._stopping.wait(pause):
                return None
            pause = min(2 * pause, LONGEST_RETRY)

    def _is_damaged(self, error: Exception) -> bool:
        """A damaged header can also make the file seem read-only, or newer."""
        is_read_only = getattr(error, "sqlite_errorcode", 0) == sqlite3.SQLITE_READONLY
        if is_read_only or isinstance(error, layout.VersionError):
            return layout.is_damage(error) or layout.has_damaged_header(self._path)
        return layout.is_damage(error)

    def _set_aside(self, why: Exception) -> bool:
        names = (Path(f"{self._path}.{number}.corrupt") for number in range(1, MAX_SET_ASIDE + 1))
        with contextlib.suppress(OSError):
            if aside := next((name for name in names if not name.exists()), None):
                self._path.rename(aside)
                log.error("%s is corrupt (%s); setting it aside as %s", self._path, why, aside.name)
                with contextlib.suppress(FileNotFoundError):
                    Path(f"{self._path}-journal").rename(f"{aside}-journal")
                return True
        return False

    def _write(self, batch: Batch, wall: float) -> None:
        quarter = int(wall // (6 * HOUR))
        self._path.parent.mkdir(mode=0o700, exist_ok=True)
        with contextlib.closing(sqlite3.connect(self._path, LOCK_TIMEOUT, isolation_level=None)) as db:
            db.execute(f"PRAGMA cache_size = {CACHE_PAGES}")
            db.execute("PRAGMA secure_delete = OFF")  # Debian's default writes every freed page twice more
            if not layout.has_tables(db):
                db.executescript(SCHEMA)
            db.execute("BEGIN IMMEDIATE")
            # First, so that the pages which it frees are there for the batch even on a full disk.
            if quarter != self._pruned or _is_over(db):
                _prune(db, wall)
            for file in self._left:
                db.executemany(_ALERT, spool.read(file))
            db.executemany(_ALERT, batch.alerts)
            for alert, fields, rows in batch.samples:
                names = json.dumps([storable(field) for field in fields])
                db.execute("INSERT INTO alert_samples VALUES (?, ?, ?)", (alert, names, rows))
            _store_readings(db, batch)
            db.execute("COMMIT")
        done = [*self._left, batch.spool]
        self._left = []
        self._pruned = quarter
        for file in done:
            with contextlib.suppress(OSError):
                file.unlink()


def _release_memory() -> None:
    """glibc would keep what SQLite has freed, for a thread that has no use for it until the next batch."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


def _store_readings(db: sqlite3.Connection, batch: Batch) -> None:
    for old, new in batch.renamed:
        db.execute("UPDATE OR REPLACE fields SET stream = ? WHERE stream = ?", (storable(new), storable(old)))
    ids = _store_fields(db, batch)
    _forget_unwatched(db, batch)
    minutes = sorted(
        (minute, ids[stream, name], stream, name)
        for stream, name, minute in batch.minutes
        if (stream, name) in ids
    )

    def rows(step: int) -> Iterator[tuple[float | None, ...]]:
        usual = {} if step == MINUTE else batch.usual
        for minute, id, stream, name in minutes:
            slot = minute * MINUTE // step
            summary = batch.minutes[stream, name, minute]
            usual_range = usual.get((stream, name), (None, None))
            yield slot << FIELD_BITS | id, *summary, *usual_range

    for step, table in TABLES.items():
        db.executemany(_SUMMARY.format(table), rows(step))


def _store_fields(db: sqlite3.Connection, batch: Batch) -> dict[tuple[str, str], int]:
    """Stores each field's latest reading. Returns the ids by stream and field."""
    ids: dict[tuple[str, str], int] = {}
    for (stream, name), latest in batch.latest.items():
        names = storable(stream), storable(name)
        found = db.execute("SELECT id FROM fields WHERE stream = ? AND name = ?", names).fetchone()
        if found:
            id = found[0]
        else:
            id = db.execute("INSERT INTO fields VALUES (NULL, ?, ?, 0, 0, 0)", names).lastrowid
        if id and id <= FIELD_MASK:
            ids[stream, name] = id
            watched = name in batch.watched.get(stream, ())
            update = "UPDATE fields SET time = ?, value = ?, watched = max(watched, ?) WHERE id = ?"
            db.execute(update, (*latest, watched, id))
    return ids


def _forget_unwatched(db: sqlite3.Connection, batch: Batch) -> None:
    """What was kept before the fields were chosen, and is not among them, was housekeeping."""
    for stream, chosen in batch.watched.items():
        unsure = db.execute(
            "SELECT id, name FROM fields WHERE stream = ? AND NOT watched", [storable(stream)]
        )
        for id, name in unsure.fetchall():
            if name not in map(storable, chosen):
                db.execute("DELETE FROM fields WHERE id = ?", [id])


def _is_over(db: sqlite3.Connection, part: float = 0.95) -> bool:
    """The rest is room for one batch."""
    pages, free, size = (
        db.execute(f"PRAGMA {name}").fetchone()[0] for name in ("page_count", "freelist_count", "page_size")
    )
    return bool((pages - free) * size > part * MAX_BYTES)


def _prune(db: sqlite3.Connection, wall: float) -> None:
    share = 1.0
    _prune_to(db, wall, share)
    while _is_over(db, 0.9) and share > 1e-5:
        share *= 0.8
        _prune_to(db, wall, share)


def _prune_to(db: sqlite3.Connection, wall: float, share: float) -> None:
    """Keep this share of the readings. Minutes give way soonest, and alerts only when little else is left."""
    for step, table in TABLES.items():
        count = max(2, int(SLOTS[step] * share ** SHRINK_POWERS[step]))
        # What lies ahead of the clock is counted apart, so that it never pushes out today's readings.
        now = (int(wall // step) + 1) << FIELD_BITS
        for bottom, top in ((0, now), (now, 1 << 62)):
            nth = db.execute(_NTH_SLOT.format(table, FIELD_BITS), {"bottom": bottom, "top": top, "n": count})
            if (found := nth.fetchone()) and found[0] is not None:
                old = {"bottom": bottom, "top": found[0]}
                if step == MINUTE:
                    db.execute(_KEEP_MINUTES, old)
                db.execute(f"DELETE FROM {table} WHERE key >= :bottom AND key < :top", old)
    newest = "SELECT key FROM alert_minutes ORDER BY key DESC LIMIT 1 OFFSET ?"
    db.execute(f"DELETE FROM alert_minutes WHERE key <= ({newest})", [int(MAX_ALERT_MINUTES * share)])
    for held, count in ALERTS.items():
        older = f"FROM alerts WHERE held = ?1 AND number <= {_NTH_ALERT}"
        with_readings = int(WITH_READINGS[held] * share)
        db.execute(f"DELETE FROM alert_samples WHERE alert IN (SELECT id {older})", (held, with_readings))
        db.execute(f"DELETE {older}", (held, int(count * min(1, 1000 * share))))
