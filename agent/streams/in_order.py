"""Each check takes a whole block in turn. This puts what they find back in the order of time."""

import math
from bisect import insort
from collections.abc import Callable, Iterable

from agent.checks.findings import Finding, Score


class InOrder:
    def __init__(self, send_score: Callable[[Score], None], send_finding: Callable[[Finding], None]) -> None:
        self._send_score, self._send_finding = send_score, send_finding
        self._ahead: list[Finding] = []

    def hold(self, found: Iterable[Finding | Score]) -> None:
        """For what was found in a block's readings, before its rows are checked."""
        for each in found:
            if isinstance(each, Finding):
                insort(self._ahead, each, key=lambda finding: finding.now)

    def send(self, found: Iterable[Finding | Score]) -> None:
        for each in found:
            if isinstance(each, Score):
                self._send_score(each)
            else:
                self.release(each.now)
                self._send_finding(each)

    def release(self, until: float = math.inf) -> None:
        while self._ahead and self._ahead[0].now <= until:
            self._send_finding(self._ahead.pop(0))
