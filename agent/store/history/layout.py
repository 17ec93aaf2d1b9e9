"""The history's files and tables. They are part of the stored format.

A summary's key is `slot << FIELD_BITS | field`, where the slot counts steps since 1970. Time comes first,
so a batch touches only the last pages of each table, however many fields there are.
"""

import sqlite3
from pathlib import Path

VERSION = 1
LAST_VERSION = 255  # no release may go beyond it, so that a higher number is known to be damage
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


class VersionError(sqlite3.DatabaseError):
    """The file has a version that this release must neither read nor write."""

    def __init__(self, version: int) -> None:
        self.is_newer = VERSION < version <= LAST_VERSION
        super().__init__("it is from a newer icid-agent" if self.is_newer else f"its version reads {version}")


def has_tables(db: sqlite3.Connection) -> bool:
    """False for a file that is yet to be set up. Raises VersionError."""
    version = db.execute("PRAGMA user_version").fetchone()[0]
    if version == 0:  # asked again in one statement, as the writer may be making the tables just now
        both = "SELECT user_version, (SELECT count(*) FROM sqlite_master) FROM pragma_user_version"
        version, tables = db.execute(both).fetchone()
        if not (version or tables):
            return False
    if version != VERSION:
        raise VersionError(version)
    return True


def is_damage(error: Exception) -> bool:
    """Whether the error blames the file's content, and not the disk, a lock or a newer release."""
    if isinstance(error, VersionError):
        return not error.is_newer
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    # SQLite has no code for the last, which is what it says to a damaged schema format number.
    return code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB) or "unsupported file format" in str(error)


def is_newer(path: Path) -> bool:
    """From the file's header, so that a newer file is not even opened by SQLite."""
    header = _header(path)
    return _is_sound(header) and VERSION < int.from_bytes(header[60:64]) <= LAST_VERSION


def has_damaged_header(path: Path) -> bool:
    header = _header(path)
    return bool(header) and not _is_sound(header)


def _header(path: Path) -> bytes:
    """Not for readers: closing the file drops every lock that this process has on it, the writer's too."""
    try:
        with open(path, "rb") as file:
            return file.read(100)
    except OSError:
        return b""


def _is_sound(header: bytes) -> bool:
    """Whether the fields that have only a few possible values have one of them."""
    page_size = int.from_bytes(header[16:18])
    return (
        header.startswith(b"SQLite format 3\0")
        and page_size.bit_count() == 1
        and set(header[18:20]) <= {1, 2}  # the kind of journal, for writing and for reading
        and header[21:24] == bytes([64, 32, 32])  # payload fractions, which are fixed
        and int.from_bytes(header[44:48]) <= 4  # the schema's format
        and int.from_bytes(header[56:60]) <= 3  # the text encoding
    )


def storable(name: str) -> str:
    """A name from a device may hold a lone surrogate, which SQLite refuses."""
    return name.encode(errors="backslashreplace").decode()
