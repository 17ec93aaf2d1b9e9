"""Reads the history from any process. It writes nothing in the state folder, and needs no NumPy.

Each call opens the file and has closed it when it returns, so no caller can hold up the daemon's writes.
With no history, every answer is empty. One that cannot be read raises Failure. Times are UTC epoch seconds.
"""

import contextlib
import json
import math
import shutil
import sqlite3
import struct
import tempfile
from collections.abc import Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from agent.errors import Failure
from agent.store.history import layout, spool
from agent.store.history.layout import DAY, FIELD_BITS, HOUR, MINUTE, TABLES

if TYPE_CHECKING:
    from agent.alerts.alert import Alert

MOST_FOUND = 20
LOCK_TIMEOUT = ContextVar("lock_timeout", default=10.0)  # seconds to wait for a commit
_END = 1e12  # after any time that is stored

# One field's rows, by a seek for each slot that has any.
_POINTS = """WITH RECURSIVE slots (slot) AS (SELECT :first - 1 UNION ALL
    SELECT (SELECT min(key) FROM {0} WHERE key >= (slot + 1) << {1}) >> {1} FROM slots WHERE slot < :last)
    SELECT slot, count, low, total, high, usual_low, usual_high FROM slots CROSS JOIN {0}
    ON key = slot << {1} | (SELECT id FROM fields WHERE stream = :stream AND name = :field)
    WHERE slot BETWEEN :first AND :last"""


@dataclass(frozen=True, slots=True)
class Latest:
    time: float
    value: float


@dataclass(frozen=True, slots=True)
class Point:
    """A field's readings in the `step` seconds from `time`. A single sample has the step 0."""

    time: float
    step: int
    count: int
    low: float
    mean: float
    high: float
    usual: tuple[float, float] | None = None  # for hours and days, once it is known

    @property
    def middle(self) -> float:
        return self.time + self.step / 2

    @property
    def stop(self) -> float:
        return self.time + self.step


@dataclass(frozen=True, slots=True)
class PastAlert:
    id: str
    stream: str
    time: float
    held: str | None  # "muted" or "routine" if it was not sent
    message: dict[str, Any]  # as on MQTT


def streams(state_dir: Path) -> dict[str, dict[str, Latest]]:
    """Each stream's fields, with their latest readings."""
    found: dict[str, dict[str, Latest]] = {}
    for stream, name, *latest in _query(
        state_dir, "SELECT stream, name, time, value FROM fields ORDER BY id"
    ):
        found.setdefault(stream, {})[name] = Latest(*latest)
    return found


def points(
    state_dir: Path, stream: str, field: str, step: int, start: float = 0, stop: float = _END
) -> list[Point]:
    """A field's minutes, hours or days (in UTC), oldest first. One with no reading is left out."""
    return _points(state_dir, TABLES[step], stream, field, step, start, stop)


def _points(
    state_dir: Path, table: str, stream: str, field: str, step: int, start: float, stop: float
) -> list[Point]:
    span = {"first": int(max(0, start) // step), "last": math.ceil(min(stop, _END) / step) - 1}
    rows = _query(state_dir, _POINTS.format(table, FIELD_BITS), span | {"stream": stream, "field": field})
    return [
        Point(slot * step, step, n, low, min(max(total / n, low), high), high, None if a is None else (a, b))
        for slot, n, low, total, high, a, b in sorted(rows)
    ]


def finest(
    state_dir: Path, stream: str, field: str, start: float = 0, stop: float = _END, step: int = MINUTE
) -> list[Point]:
    """Points of this step as far back as they go, and coarser ones before. No reading counts twice."""
    found = points(state_dir, stream, field, step, start, stop)
    for coarser in (each for each in (HOUR, DAY) if each > step):
        if found and found[0].time <= start:
            break
        edge = found[0].time // coarser * coarser if found else stop
        older = points(state_dir, stream, field, coarser, start, min(stop, edge + coarser))
        if older and older[-1].time == edge:  # The finer points may be only the end of this one.
            inside = [point for point in found if point.time < edge + coarser]
            cut = edge < start or edge + coarser > stop
            if cut or sum(point.count for point in inside) >= older[-1].count:
                older.pop()
            else:
                found = found[len(inside) :]
        found = older + found
    return found


def series(
    state_dir: Path, stream: str, field: str, start: float, stop: float, most: int = 1500
) -> list[Point]:
    """For a chart: the finest step that gives at most `most` points, or else days."""
    step = next((step for step in TABLES if (stop - start) / step <= most), DAY)
    return finest(state_dir, stream, field, start, stop, step)


def alerts(
    state_dir: Path,
    stream: str | None = None,
    start: float = -math.inf,
    stop: float = math.inf,
    *,
    prefix: str = "",
    routine: bool = True,
    most: int | None = None,
) -> list[PastAlert]:
    """The latest first, in the order in which they were raised."""
    # The spool is read first: an alert leaves it only once it is in the database.
    files = spool.files(layout.database(state_dir).parent) if _exists(state_dir, folder=True) else []
    waiting = [
        entry
        for file in files
        for entry in spool.read(file)
        if stream in (None, entry.stream) and start <= entry.time < stop and entry.id.startswith(prefix)
        if routine or entry.held != "routine"
    ]
    stored = _query(
        state_dir,
        """SELECT id, stream, time, held, message FROM alerts WHERE (?1 IS NULL OR stream = ?1)
        AND time >= ?2 AND time < ?3 AND substr(id, 1, length(?4)) = ?4 AND (?5 OR held != 'routine')
        ORDER BY number DESC LIMIT ?6""",
        (stream, start, stop, layout.storable(prefix), routine, -1 if most is None else most),
    )
    found: dict[str, PastAlert] = {}
    for id, name, time, held, message in (*reversed(waiting), *stored):
        if id not in found or not held:
            with contextlib.suppress(ValueError, TypeError):  # a damaged one hides no other
                found[id] = PastAlert(id, name, time, held or None, json.loads(message))
    return list(found.values())[:most]


def find_alerts(state_dir: Path, prefix: str) -> "list[Alert]":
    """The latest alerts whose ids start so, newest first. This alone loads NumPy."""
    from agent.alerts.alert import from_message

    found = []
    for past in alerts(state_dir, prefix=prefix, most=MOST_FOUND):
        with contextlib.suppress(KeyError, TypeError, ValueError):
            found.append(from_message(past.message))
    return found


def samples_around(state_dir: Path, alert: PastAlert) -> dict[str, list[Point]]:
    """By field, the single readings just before and after an alert."""
    found: dict[str, list[Point]] = {}
    parts = "SELECT fields, samples FROM alert_samples WHERE alert = ? ORDER BY rowid"
    for names, data in _query(state_dir, parts, [alert.id]):
        fields = json.loads(names)
        for time, *values in struct.iter_unpack(f"<{1 + len(fields)}d", data):
            for name, value in zip(fields, values, strict=True):
                if not math.isnan(value + time):
                    found.setdefault(name, []).append(Point(time, 0, 1, value, value, value))
    return found


def minutes_around(state_dir: Path, alert: PastAlert, field: str) -> list[Point]:
    """The hour on either side of an alert. It outlasts other minutes, unless the alert was routine."""
    span = alert.stream, field, MINUTE, alert.time - HOUR, alert.time + HOUR
    found = {p.time: p for table in ("minutes", "alert_minutes") for p in _points(state_dir, table, *span)}
    return [found[time] for time in sorted(found)]


def _exists(state_dir: Path, folder: bool = False) -> bool:
    path = layout.database(state_dir)
    try:
        (path.parent if folder else path).stat()
    except (FileNotFoundError, NotADirectoryError):
        return False
    except PermissionError:
        raise Failure(f"{state_dir} belongs to another user; try it with sudo") from None
    return True


def _query(state_dir: Path, sql: str, values: Sequence[object] | dict[str, Any] = ()) -> list[Any]:
    path = layout.database(state_dir).absolute()
    try:
        try:
            return _fetch(path, "ro", sql, values) if _exists(state_dir) else []
        except sqlite3.OperationalError as error:
            if error.sqlite_errorname != "SQLITE_READONLY_ROLLBACK":
                raise
        # The daemon was killed in a commit. Only it may undo that in place, so it is undone in a copy.
        with tempfile.TemporaryDirectory() as folder:
            shutil.copy(f"{path}-journal", folder)
            return _fetch(Path(shutil.copy(path, folder)), "rw", sql, values)
    except (sqlite3.Error, OSError) as error:
        raise Failure(_explain(path, error)) from None


def _explain(path: Path, error: Exception) -> str:
    cure = "the running agent sets it aside and starts a new one"
    if layout.is_damage(error):
        return f"cannot read {path}: it is damaged ({error}); {cure}"
    if isinstance(error, layout.VersionError):
        return f"{path} is from a newer icid-agent; upgrade to read it, or move it away and restart the agent"
    return f"cannot read {path}: {error}; if it is damaged, {cure}"


def _fetch(path: Path, mode: str, sql: str, values: Sequence[object] | dict[str, Any]) -> list[Any]:
    with contextlib.closing(
        sqlite3.connect(f"{path.as_uri()}?mode={mode}", LOCK_TIMEOUT.get(), uri=True)
    ) as db:
        return db.execute(sql, values).fetchall() if layout.has_tables(db) else []
