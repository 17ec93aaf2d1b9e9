"""The state folder: its lock, its version, and writes that a power cut leaves whole or not at all.

A disk that fails is reported and otherwise ignored: alerts matter more than files.
"""

import contextlib
import fcntl
import os
from collections.abc import Mapping
from pathlib import Path

from agent.errors import Failure, UserError
from agent.logs import Throttle, log

FORMAT = 3
MAX_SET_ASIDE = 20  # damaged files kept in each folder
# Beyond this many files at once, one flush of the whole disk is quicker than one for each.
MANY_FILES = 32


class Folder:
    def __init__(self, path: Path) -> None:
        """Raises Failure if another agent has it, and UserError if a later release wrote it."""
        self.path = path
        self.error: str | None = None  # why the latest write failed
        self._complaints = Throttle()
        self._lock: int | None = None
        try:
            path.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._lock = os.open(path, os.O_RDONLY)
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self.close()
            raise Failure(f"another agent is using {path}; stop it, or give each its own state_dir") from None
        except OSError as error:
            self._failed(error)
        self._versioned = self._check_version()
        self.write({})

    def _check_version(self) -> bool:
        if (text := self.read("format", 64)) is None:
            return False
        if not text.strip().isdigit():
            self.set_aside("format", "it is not a number")
            return False
        if int(text) > FORMAT:
            self.close()
            raise newer_format(self.path, int(text))
        return int(text) == FORMAT

    def close(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    def names(self, folder: str, suffix: str) -> list[str]:
        """The files in a subfolder, sorted, as paths from the top."""
        try:
            return sorted(
                f"{folder}/{name}" for name in os.listdir(self.path / folder) if name.endswith(suffix)
            )
        except OSError:
            return []

    def read(self, name: str, most: int) -> bytes | None:
        """The first `most` bytes of a file, or None if it is absent or cannot be read."""
        try:
            with open(self.path / name, "rb") as file:
                return file.read(min(most, os.fstat(file.fileno()).st_size))
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError as error:
            self.set_aside(name, error.strerror or str(error))
            return None

    def write(self, files: Mapping[str, bytes]) -> bool:
        """Replace each file as a whole. True once all are on the disk."""
        if not self._versioned:
            files = {"format": b"%d\n" % FORMAT, **files}
        targets = [self.path / name for name in files]
        drafts = [target.with_name(target.name + ".new") for target in targets]
        folders = {target.parent for target in targets}
        try:
            for folder in folders:
                folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            for draft, data in zip(drafts, files.values(), strict=True):
                with open(draft, "wb") as file:
                    file.write(data)
                    file.flush()
                    if len(files) <= MANY_FILES:
                        os.fsync(file.fileno())
            if len(files) > MANY_FILES:
                os.sync()
            for draft, target in zip(drafts, targets, strict=True):
                draft.replace(target)
            for folder in folders:
                _flush_folder(folder)
        except OSError as error:
            for draft in drafts:
                with contextlib.suppress(OSError):
                    draft.unlink()
            self._failed(error)
            return False
        if files and self.error:
            log.info("%s can be written again", self.path)
            self.error, self._complaints = None, Throttle()
        self._versioned = True
        return True

    def remove(self, name: str) -> None:
        try:
            (self.path / name).unlink(missing_ok=True)
        except NotADirectoryError:
            pass
        except OSError as error:
            self._failed(error)

    def set_aside(self, name: str, why: str) -> None:
        damaged = self.path / name
        log.error("%s is corrupt (%s); setting it aside as %s.corrupt", damaged, why, damaged.name)
        try:
            older = sorted(damaged.parent.glob("*.corrupt"), key=lambda path: path.stat().st_mtime)
            for path in older[: 1 - MAX_SET_ASIDE]:
                path.unlink()
            damaged.replace(damaged.with_name(damaged.name + ".corrupt"))
        except OSError as error:
            self._failed(error)

    def _failed(self, error: OSError) -> None:
        self.error = error.strerror or str(error)
        if self._complaints.allows():
            log.error(
                "cannot write to %s: %s; alerts still go out, but a restart loses state",
                self.path,
                self.error,
            )


def newer_format(path: Path, version: int) -> UserError:
    return UserError(
        f"{path} has format {version}, from a newer icid-agent, and this one reads up to {FORMAT}; "
        "upgrade, or set another state_dir"
    )


def _flush_folder(path: Path) -> None:
    """Make a rename last."""
    folder = os.open(path, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)
