"""Commits one batch at a time, on a thread that lives only as long as that takes.

The journal is SQLite's rollback journal and not its write-ahead log, so a reader needs no right to write,
and makes no file.
"""

import contextlib
import ctypes
import json
import sqlite3
import threading
from pathlib import Path

from agent.logs import Throttle, log
from agent.store.history import retention, spool
from agent.store.history.batch import Batch
from agent.store.history.layout import FIELD_BITS, FIELD_MASK, HOUR, MINUTE, SCHEMA, TABLES, storable

RETRY, LONGEST_RETRY = 1.0, 60.0  # seconds
PATIENCE = 2.0  # seconds that a commit waits for readers
CACHE_PAGES = 16
MAX_SET_ASIDE = 20  # none is ever deleted, so with this many the history stops

_ALERT = """INSERT INTO alerts (id, stream, time, held, message) VALUES (?, ?, ?, ?, ?) ON CONFLICT (id)
    DO UPDATE SET held = '', time = excluded.time, message = excluded.message WHERE excluded.held = ''"""
_SUMMARY = """INSERT INTO {} VALUES (?, ?, ?, ?, ?, ?, ?) ON CONFLICT (key) DO UPDATE SET
    count = count + excluded.count, low = min(low, excluded.low), total = total + excluded.total,
    high = max(high, excluded.high), usual_low = excluded.usual_low, usual_high = excluded.usual_high"""


class Writer:
    def __init__(self, path: Path, left: list[Path]) -> None:
        """`left` are the spool files of an earlier run."""
        self._path, self._left = path, left
        self._thread: threading.Thread | None = None
        self._stopping = threading.Event()
        self._pruned: int | None = None  # in which quarter of a day

    @property
    def busy(self) -> bool:
        return self._thread is not None and self._thread.is_alive()

    def start(self, batch: Batch, wall: float) -> None:
        if batch.alerts or batch.minutes or self._left:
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
        pause, complaints = RETRY, Throttle()
        while True:
            try:
                self._write(batch, wall)
                return _release_memory()
            except (sqlite3.Error, OSError) as error:
                code = getattr(error, "sqlite_errorcode", 0) & 0xFF
                if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB) and self._set_aside(error):
                    continue
                if complaints.allows():
                    log.warning("cannot write the history to %s: %s; alerts still go out", self._path, error)
            except Exception:
                return log.exception("a batch is missing from the history; please report this")
            if self._stopping.wait(pause):
                return None
            pause = min(2 * pause, LONGEST_RETRY)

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
        self._path.parent.mkdir(mode=0o700, exist_ok=True)
        with contextlib.closing(sqlite3.connect(self._path, PATIENCE, isolation_level=None)) as db:
            db.execute(f"PRAGMA cache_size = {CACHE_PAGES}")
            db.execute("PRAGMA secure_delete = OFF")  # Debian's default writes every freed page twice more
            if not db.execute("PRAGMA user_version").fetchone()[0]:
                db.executescript(SCHEMA)
            db.execute("BEGIN IMMEDIATE")
            # First, so that the pages which it frees are there for the batch even on a full disk.
            if (quarter := int(wall // (6 * HOUR))) != self._pruned or retention.is_over(db):
                retention.prune(db, wall)
            for file in self._left:
                db.executemany(_ALERT, spool.read(file))
            db.executemany(_ALERT, batch.alerts)
            samples = ((alert, json.dumps([*map(storable, names)]), x) for alert, names, x in batch.samples)
            db.executemany("INSERT INTO alert_samples VALUES (?, ?, ?)", samples)
            _store_readings(db, batch)
            db.execute("COMMIT")
        done, self._left, self._pruned = [*self._left, batch.spool], [], quarter
        for file in done:
            with contextlib.suppress(OSError):
                file.unlink()


def _release_memory() -> None:
    """glibc would keep what SQLite has freed, for a thread that has no use for it until the next batch."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


def _store_readings(db: sqlite3.Connection, batch: Batch) -> None:
    ids: dict[tuple[str, str], int] = {}
    for (stream, name), latest in batch.latest.items():
        names = storable(stream), storable(name)
        found = db.execute("SELECT id FROM fields WHERE stream = ? AND name = ?", names).fetchone()
        id = (
            found[0]
            if found
            else db.execute("INSERT INTO fields VALUES (NULL, ?, ?, 0, 0, 0)", names).lastrowid
        )
        if id and id <= FIELD_MASK:
            ids[stream, name] = id
            watched = name in batch.watched.get(stream, ())
            update = "UPDATE fields SET time = ?, value = ?, watched = max(watched, ?) WHERE id = ?"
            db.execute(update, (*latest, watched, id))
    for stream, chosen in batch.watched.items():
        # What was kept before the fields were chosen, and is not among them, was housekeeping.
        unsure = db.execute(
            "SELECT id, name FROM fields WHERE stream = ? AND NOT watched", [storable(stream)]
        )
        for id, name in unsure.fetchall():
            if name not in map(storable, chosen):
                db.execute("DELETE FROM fields WHERE id = ?", [id])
    minutes = sorted((key[2], ids[key[:2]], key) for key in batch.minutes if key[:2] in ids)
    for step, table in TABLES.items():
        usual = {} if step == MINUTE else batch.usual
        rows = (
            (
                minute * MINUTE // step << FIELD_BITS | id,
                *batch.minutes[key],
                *usual.get(key[:2], (None, None)),
            )
            for minute, id, key in minutes
        )
        db.executemany(_SUMMARY.format(table), rows)
