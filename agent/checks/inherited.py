"""What a change detector keeps from state that was learned in another way, and must not take for news."""

from collections.abc import Container
from dataclasses import dataclass, field, replace
from typing import Any

from agent.blocks import Block, Floats
from agent.checks.findings import Finding

# A change that is placed within so many intervals after a seam is the seam.
SEAM_INTERVALS = 1.5
# A field that joins within so many samples of an upgrade was there before, and was left out or not read.
UPGRADE_SAMPLES = 64


@dataclass(slots=True)
class Inherited:
    # Fields that rows no longer have. The detector cannot unlearn one, so it is given their last values.
    retired: dict[str, float] = field(default_factory=dict)
    # In state of format 1, `every` filled an empty step with the last mean, and not the last reading.
    # By field: the sample of its first report since then, or None until that has come.
    seams: dict[str, int | None] = field(default_factory=dict)
    # Fields that joined before this sample. The detector goes on without them; the other checks have them.
    spared: list[str] = field(default_factory=list)
    spares_until: int = 0

    @classmethod
    def restored(cls, facts: dict[str, Any], sample: int) -> "Inherited":
        """`sample` is the number of the stream's next."""
        retired = {name: float(last) for name, last in dict(facts.get("retired", {})).items()}
        seams = {name: at if at is None else int(at) for name, at in dict(facts.get("seams", {})).items()}
        spared = list(map(str, facts.get("spared", ())))
        return cls(retired, seams, spared, int(facts.get("spares_until", sample + UPGRADE_SAMPLES)))

    def spare(self, joiners: list[str], sample: int) -> list[str]:
        """Those of the joiners that only a new detector can take in."""
        if sample < self.spares_until:
            self.spared = joiners
        return [name for name in joiners if name not in self.spared]

    def rows(self, block: Block, first: int, fields: tuple[str, ...]) -> Floats:
        """(samples, fields): the block as a detector with these fields takes it."""
        for name, at in self.seams.items():
            if at is None and name in block.fields:
                held = [False] if block.held is None else block.held[:, block.fields.index(name)].tolist()
                self.seams[name] = None if all(held) else first + held.index(False)
        values = block.columns(fields)
        for name, last in self.retired.items():
            values[:, fields.index(name)] = last
        return values

    def told(
        self, change: Finding, fields: tuple[str, ...], filled: Container[str], window: int
    ) -> Finding | None:
        """The change in terms of the rows' fields. None if nothing moved but what is inherited.

        A seam shows only in the `filled` fields, whose last reading has stood in place of another mean.
        """
        latest = change.at.sample - SEAM_INTERVALS * window
        at_seam = {
            name for name, at in self.seams.items() if at is not None and at >= latest and name in filled
        }
        places: dict[int | None, int] = {
            place: fields.index(name)
            for place, name in enumerate(change.fields)
            if name in fields and name not in at_seam
        }
        moves = tuple(
            replace(move, field=places[move.field], partner=places.get(move.partner))
            for move in change.moves
            if move.field in places and move.partner in (None, *places)
        )
        return replace(change, fields=fields, moves=moves) if moves or not (change.moves or at_seam) else None
