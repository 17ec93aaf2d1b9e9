"""Carries what a device's stream has learned to the one that takes its place, whatever that is called."""

from collections.abc import Mapping, Sequence

from agent.checks.findings import Finding
from agent.config import StreamSettings
from agent.problems.gate import Gate, parts_of
from agent.streams import saved
from agent.streams.router import goes_on
from agent.streams.stream import Stream

# A bridge may rename a device by removing it and announcing it anew. Others return from a checkpoint.
MOST_DEPARTED = 16
AT_ONCE = 600.0  # seconds within which it must return for its last readings to stand


class Handover:
    def __init__(self) -> None:
        self._left: dict[str, tuple[str, saved.Parts, float]] = {}  # by device: its name, its state, when

    def prepare(
        self,
        old: Mapping[str, Stream],
        gates: Mapping[str, Gate],
        new: Mapping[str, StreamSettings],
        now: float,
    ) -> dict[str, str]:
        """Before streams are replaced. Returns the new name of each device that has one, by the old."""
        for name, stream in old.items():
            device = stream.settings.device
            if device and not (name in new and goes_on(stream.settings, new[name])):
                self._left[device] = name, parts_of(stream, gates[name], now), now
        names = {each.device: name for name, each in new.items()}
        for device in [device for device in self._left if device not in names][:-MOST_DEPARTED]:
            del self._left[device]
        return {
            was: names[device]
            for device, (was, *_) in self._left.items()
            if names.get(device, was) != was and (was not in old or old[was].settings.device == device)
        }

    def give(self, stream: Stream, gate: Gate, now: float, wrong: Sequence[Finding]) -> bool:
        """`wrong` are the stream's open conditions. Others ended as it left, and are to be told anew."""
        if (left := self._left.pop(stream.settings.device or "", None)) is None:
            return False
        gate.restore(left[1]["gate"], now)
        saved.restore(stream, left[1], now)
        if now - left[2] < AT_ONCE:
            stream.limits.report_again(wrong)
        return True
