"""The history's files and tables. They are part of the stored format.

A summary's key is `slot << FIELD_BITS | field`, where the slot counts steps since 1970. Time comes first,
so a batch touches only the last pages of each table, however many fields there are.
"""

from pathlib import Path

VERSION = 1
MINUTE, HOUR, DAY = 60, 3600, 86_400
TABLES = {MINUTE: "minutes", HOUR: "hours", DAY: "days"}
FIELD_BITS = 20
FIELD_MASK = (1 << FIELD_BITS) - 1

_SUMMARY = "count INTEGER, low REAL, total REAL, high REAL"
_USUAL = "usual_low REAL, usual_high REAL"
SCHEMA = f"""
BEGIN;
CREATE TABLE fields (id INTEGER PRIMARY KEY AUTOINCREMENT, stream TEXT, name TEXT, watched INTEGER,
    time REAL, value REAL, UNIQUE (stream, name));
CREATE TABLE minutes (key INTEGER PRIMARY KEY, {_SUMMARY}, {_USUAL});
CREATE TABLE hours (key INTEGER PRIMARY KEY, {_SUMMARY}, {_USUAL});
CREATE TABLE days (key INTEGER PRIMARY KEY, {_SUMMARY}, {_USUAL});
CREATE TABLE alerts (number INTEGER PRIMARY KEY, id TEXT UNIQUE, stream TEXT, time REAL, held TEXT,
    message TEXT);
CREATE TABLE alert_samples (alert TEXT, fields TEXT, samples BLOB);
CREATE INDEX samples_by_alert ON alert_samples (alert);
CREATE TABLE alert_minutes (key INTEGER PRIMARY KEY, {_SUMMARY}, {_USUAL});
PRAGMA user_version = {VERSION};
COMMIT;
"""


def database(state_dir: Path) -> Path:
    return state_dir / "history" / "history.sqlite"


def stored_version(path: Path) -> int:
    """From the file's header, so that a newer file is not even opened by SQLite. 0 if there is none."""
    try:
        with open(path, "rb") as file:
            head = file.read(64)
    except OSError:
        return 0
    return int.from_bytes(head[60:]) if head.startswith(b"SQLite format 3\0") else 0


def storable(name: str) -> str:
    """A name from a device may hold a lone surrogate, which SQLite refuses."""
    return name.encode(errors="backslashreplace").decode()
