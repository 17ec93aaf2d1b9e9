"""When each stream's learning is written to disk, and reading it back.

An SD card wears with every write. So a checkpoint follows only the events that a restart must not
forget, within an allowance, and otherwise the clock, ever more rarely.
"""

import hashlib
import json
import math
from dataclasses import dataclass

from agent.logs import log
from agent.problems.gate import Gate, parts_of
from agent.problems.problems import Problems
from agent.site import Site
from agent.store import record
from agent.store.folder import Folder, newer_format
from agent.streams import saved
from agent.streams.stream import Stream

FIRST_PERIOD, LONGEST_PERIOD = 60.0, 3600.0
DAILY_BYTES = 600_000  # per stream; a large one is saved less often than hourly, but at least daily
DAY = 86400.0
QUIET_STEP = 6 * 3600.0
# Checkpoints that events may cause in a row. One more is allowed with each regular one.
ALLOWANCE = 4
AT_ONCE = 16  # so that many streams do not hold up the loop together
MAX_FILES = 4000  # those of removed streams are kept, in case they come back, up to this many in all
MAX_BYTES = 256 << 20
PROBLEMS = "problems.json"
RETRY_PERIOD = 5.0  # for problems that the disk refused


@dataclass(slots=True)
class _Schedule:
    due: float
    written: object  # the stream's mark when it was last written, or None if more has happened
    period: float = FIRST_PERIOD
    allowance: int = ALLOWANCE


def _file(stream: Stream) -> str:
    # A name may come from a device, so it never becomes a path. No name has a slash.
    key = f"device/{device!a}" if (device := stream.settings.device) else stream.name
    return f"streams/{hashlib.sha256(key.encode()).hexdigest()[:32]}.state"


def _mark(stream: Stream, now: float) -> object:
    """Differs whenever samples, or hours without them, have brought something new to save."""
    silence = stream.silence
    quiet = silence.quiet_for(now) // QUIET_STEP if silence.deadline < math.inf else 0
    return stream.rows.samples, silence.silent, stream.rejected, silence.pauses, quiet


class Checkpoints:
    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._schedules: dict[str, _Schedule] = {}
        self._urgent: set[str] = set()
        self._on_disk = set(folder.names("streams", ".state"))
        self._problems_written, self._retry_at = 0, 0.0

    def recall_problems(self, problems: Problems) -> None:
        try:
            if (data := self._folder.read(PROBLEMS, MAX_BYTES)) is not None:
                problems.restore(json.loads(data))
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            self._folder.set_aside(PROBLEMS, "it is not a list of problems")

    def write_problems(self, problems: Problems, now: float, wall: float) -> None:
        """If they have changed. The file is small, and so is written at once, where a checkpoint is not."""
        if problems.revision != self._problems_written and now >= self._retry_at:
            if self._folder.write(
                {PROBLEMS: json.dumps(problems.export(wall), separators=(",", ":")).encode()}
            ):
                self._problems_written = problems.revision
            else:
                self._retry_at = now + RETRY_PERIOD

    def _read(self, file: str) -> saved.Parts | None:
        if file not in self._on_disk or (data := self._folder.read(file, MAX_BYTES)) is None:
            return None
        try:
            return record.decode(data)
        except record.NewerFormat as newer:
            raise newer_format(self._folder.path / file, newer.args[0]) from None
        except ValueError as error:
            self._folder.set_aside(file, str(error))
            return None

    def found_streams(self) -> list[saved.Found]:
        return list(filter(None, map(saved.found, filter(None, map(self._read, sorted(self._on_disk))))))

    def recall(self, stream: Stream, gate: Gate, now: float) -> bool:
        """Give a new stream what was saved under its name, as far as that fits it. False if nothing was."""
        file = _file(stream)
        if state := self._read(file):
            try:
                gate.restore(state["gate"], now)
                if not saved.restore(stream, state, now):
                    log.info(
                        "%s: its settings have changed, so it learns afresh what depends on them", stream.name
                    )
            except (ValueError, KeyError, TypeError) as error:
                self._folder.set_aside(file, str(error))
        self._schedules[stream.name] = _Schedule(now + FIRST_PERIOD, _mark(stream, now))
        return bool(state)

    def soon(self, name: str) -> None:
        """Something happened to a stream that a restart should not forget."""
        if not (schedule := self._schedules.get(name)):
            return
        schedule.written = None
        if schedule.allowance and name not in self._urgent:
            schedule.allowance -= 1
            self._urgent.add(name)

    def write_urgent(self, site: Site, now: float) -> None:
        if self._urgent:
            self._write([self._urgent.pop() for _ in range(min(AT_ONCE, len(self._urgent)))], site, now)

    def write_due(self, site: Site, now: float) -> None:
        due = [name for name, schedule in self._schedules.items() if now >= schedule.due][:AT_ONCE]
        for name in due:
            schedule = self._schedules[name]
            schedule.period = min(2 * schedule.period, LONGEST_PERIOD)
            schedule.due = now + schedule.period
            schedule.allowance = min(schedule.allowance + 1, ALLOWANCE)
            if name not in site.streams:
                del self._schedules[name]
        self._write(due, site, now)

    def write_now(self, names: list[str], site: Site, now: float, wall: float) -> str | None:
        """These streams and the problems, whatever the allowance. Returns why the disk refused, if it did."""
        for name in names:
            self._schedules[name].written = None
        is_written = not names or self._write(names, site, now)
        self._retry_at = now
        self.write_problems(site.problems, now, wall)
        return None if is_written and self._problems_written == site.problems.revision else self._folder.error

    def write_all(self, site: Site, now: float, wall: float) -> None:
        self._write(list(site.streams), site, now)
        self.write_now([], site, now, wall)

    def _write(self, names: list[str], site: Site, now: float) -> bool:
        streams = site.streams
        known = [name for name in names if name in streams and name in self._schedules]
        changed = [name for name in known if _mark(streams[name], now) != self._schedules[name].written]
        files = {
            _file(streams[name]): record.encode(parts_of(streams[name], site.gates[name], now))
            for name in changed
        }
        if not files or not self._folder.write(files):
            return False
        for name, data in zip(changed, files.values(), strict=True):
            schedule = self._schedules[name]
            schedule.written = _mark(streams[name], now)
            site.problems.note_checkpoint(name)
            if schedule.period == LONGEST_PERIOD or len(data) > DAILY_BYTES / 8:
                schedule.due = max(schedule.due, now + DAY * min(1.0, len(data) / DAILY_BYTES))
        self._on_disk.update(files)
        if len(self._on_disk) > MAX_FILES:
            for file in sorted(self._on_disk - set(map(_file, streams.values())))[
                : len(self._on_disk) - MAX_FILES
            ]:
                self._on_disk.discard(file)
                self._folder.remove(file)
        return True
