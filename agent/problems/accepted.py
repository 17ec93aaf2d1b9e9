"""The changes found by iCID that the owner has called fine. The way back from one is fine too."""

import math
from collections import deque
from typing import Any, NamedTuple

from agent.checks.findings import Finding
from icid_lite import Move

MOST = 64
# A move is clearly worse if it goes further by this share of the one that was fine, and by so many spreads.
WORSE, SPREADS = 0.5, 2.0
_OPPOSITES = {"down": "up", "steadier": "noisier", "unstuck": "stuck", "slower": "faster"}


class _Kind(NamedTuple):
    field: str
    partner: str | None
    how: str


class AcceptedMoves:
    def __init__(self) -> None:
        # Each with the lowest and highest median, and the highest spread, that it covers.
        self._moves: deque[tuple[_Kind, float, float, float]] = deque(maxlen=MOST)

    def add(self, finding: Finding) -> None:
        for move in finding.moves:
            old, new = move.before.median, move.after.median
            spread = max(move.before.spread, move.after.spread)
            further = new + WORSE * (new - old)
            low, high = min(old, new) - SPREADS * spread, max(old, new) + SPREADS * spread
            entry = _kind(finding, move), min(low, further), max(high, further), (1 + WORSE) * spread
            if entry not in self._moves:
                self._moves.append(entry)

    def cover(self, finding: Finding) -> bool:
        return bool(self._moves) and all(self._covers(finding, move) for move in finding.moves)

    def is_worse(self, finding: Finding) -> bool:
        """Whether it is a new and far larger noise. The long memory cannot tell one that is so quick."""
        for move in () if finding.seen_before else finding.moves:
            fine = [most for kind, _, _, most in self._moves if kind == _kind(finding, move)]
            if move.how == "noisier" and move.after.spread > max(fine, default=math.inf):
                return True
        return False

    def _covers(self, finding: Finding, move: Move) -> bool:
        own = _kind(finding, move)
        return any(
            kind == own
            and low <= move.after.median <= high
            and (move.how != "noisier" or move.after.spread <= most)
            for kind, low, high, most in self._moves
        )

    def export(self) -> list[list[object]]:
        return [[*kind, *bounds] for kind, *bounds in self._moves]

    def restore(self, saved: list[list[Any]]) -> None:
        moves = [(_Kind(*kind), float(low), float(high), float(most)) for *kind, low, high, most in saved]
        self._moves = deque(moves, MOST)


def _kind(finding: Finding, move: Move) -> _Kind:
    partner = None if move.partner is None else finding.fields[move.partner]
    return _Kind(finding.fields[move.field], partner, _OPPOSITES.get(move.how, move.how))
