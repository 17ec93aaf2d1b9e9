"""What the history forgets. It counts the minutes, hours and days that hold readings, and not their age,
so a clock that jumps, or a year in a drawer, costs no more than the time that was really recorded.
"""

import sqlite3

from agent.store.history.layout import DAY, FIELD_BITS, FIELD_MASK, HOUR, MINUTE, TABLES

MAX_BYTES = 250_000_000
SLOTS = {MINUTE: 7 * 1440, HOUR: 400 * 24, DAY: 5 * 366}
ALERTS = {"": 10_000, "muted": 2000, "routine": 5000}  # each kind has its own room
WITH_READINGS = {"": 1000, "muted": 200, "routine": 200}  # the latest alerts keep the readings around them
AROUND = 60  # minutes on either side of an alert that stay after their week
MAX_ALERT_MINUTES = 200_000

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


def is_over(db: sqlite3.Connection, part: float = 0.95) -> bool:
    """The rest is room for one batch."""
    pages, free, size = (
        db.execute(f"PRAGMA {name}").fetchone()[0] for name in ("page_count", "freelist_count", "page_size")
    )
    return bool((pages - free) * size > part * MAX_BYTES)


def prune(db: sqlite3.Connection, wall: float) -> None:
    share = 1.0
    _prune_to(db, wall, share)
    while is_over(db, 0.9) and share > 1e-5:
        share *= 0.8
        _prune_to(db, wall, share)


def _prune_to(db: sqlite3.Connection, wall: float, share: float) -> None:
    """Keep this share of the readings. Minutes give way soonest, and alerts only when little else is left."""
    for step, table in TABLES.items():
        count = max(2, int(SLOTS[step] * share ** {MINUTE: 2, HOUR: 1, DAY: 0.5}[step]))
        # What lies ahead of the clock is counted apart, so that it never pushes out today's readings.
        now = int(wall // step) + 1 << FIELD_BITS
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
