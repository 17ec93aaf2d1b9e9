"""Counts the messages that a stream could not use, and says why, ever more rarely."""

from collections.abc import Callable, Iterable

from agent.checks.findings import Finding, Score
from agent.errors import UserError
from agent.logs import Throttle, log


class Complaints:
    def __init__(self, stream: str) -> None:
        self._stream, self.count = stream, 0
        self._rejections, self._faults = Throttle(), Throttle()

    def reject(self, why: str, count: int = 1) -> None:
        self.count += count
        if self._rejections.allows():
            log.warning("%s: skipped a message (%d so far): %s", self._stream, self.count, why)

    def fault(self, count: int) -> None:
        """To be called while handling the exception that cost so many samples."""
        self.count += count
        if self._faults.allows():
            log.exception("%s: skipped a message after an internal error; please report this", self._stream)

    def guard(
        self, step: Callable[..., Iterable[Finding | Score]], *arguments: object
    ) -> list[Finding | Score]:
        """A bug in one check keeps nothing from the others, and loses nothing that it had found."""
        found: list[Finding | Score] = []
        try:
            found.extend(step(*arguments))
        except UserError:
            raise  # only a recording that is too long to keep
        except Exception:
            self.fault(1)
        return found
