"""Counts what a source sent, in bounded memory: fields, ranges, pace, parity, and what could not be read."""

import codecs
import math
from collections import deque
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, pairwise
from statistics import fmean, median

from agent.blocks import Block
from agent.device_classes import CLASSES, class_by_name, class_by_words
from agent.formats import MAX_FIELDS, Reading, Unreadable
from agent.streams.field_selector import LEAST_REPORTS
from agent.streams.sharing import Sharing
from agent.tools.sniff.listen import Heard
from agent.topics import last_name

MAX_TOPICS = 200
MAX_REASONS = 5
FIRST_VALUES = 32  # kept of each field, to tell a counter
LAST_PAUSES = 2000
# A pause is long at this many times the median. Up to 1.5 s may be buffering, or time stamps in seconds.
LONG_PAUSE, SHORTEST_LONG_PAUSE = 3.0, 1.5
_ROUND_STEPS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21_600, 43_200, 86_400)
# Random bytes are over half control characters and broken UTF-8. Latin-1 text has far fewer.
NOISE_SHARE = 0.25


@dataclass
class Field:
    count: int = 0
    low: float = math.inf
    high: float = -math.inf
    first: list[float] = field(default_factory=list)

    def add(self, values: list[float]) -> None:
        self.count += len(values)
        self.low, self.high = min(self.low, *values), max(self.high, *values)
        self.first += values[: FIRST_VALUES - len(self.first)]

    @property
    def is_binary(self) -> bool:
        return {*self.first, self.low, self.high} <= {0, 1}


def _present(values: list[float]) -> list[float]:
    return [value for value in values if value == value]


class Tally:
    """One port, file or topic. With `cut`, the first sample may be the tail of a line."""

    def __init__(self, topic: str | None, cut: bool) -> None:
        self.topic = topic
        self._cut = cut
        self.samples = 0
        self.skipped = 0
        self.fields: dict[str, Field] = {}
        self.switches: set[str] = set()  # the fields that came as true/false or ON/OFF
        self.worded: dict[str, str] = {}  # as a decoder gives it
        self.sharing: Sharing | None = None
        self.reasons: dict[str, Unreadable] = {}  # the first example of each
        self._pauses: deque[float] = deque(maxlen=LAST_PAUSES)
        self._last: list[float] = []  # the latest time, if there was one
        self._opening: list[Reading] = []

    def skip(self, what: Unreadable) -> None:
        self.skipped += 1
        if len(self.reasons) < MAX_REASONS:
            self.reasons.setdefault(what.reason, what)

    def add(self, block: Block) -> None:
        times = self._last + _present(block.walls.tolist())
        self._pauses.extend(abs(b - a) for a, b in pairwise(times))  # some exports put the newest first
        self._last = times[-1:]
        self.samples += len(block)
        if self._cut:
            self._opening += block.readings()
            if self.samples >= LEAST_REPORTS:  # enough to do without the first
                self._cut = False
                self.fields = {}
                block = Block.of_readings(self._opening[1:], (), ())
        for name, column in zip(block.fields, block.values.T.tolist(), strict=True):
            if name in self.fields or len(self.fields) < MAX_FIELDS:
                self.fields.setdefault(name, Field()).add(_present(column))

    def class_of(self, name: str) -> str | None:
        """Of a switch whose name shows what it is. A bare one is named by the end of its topic."""
        if self.worded.get(name) and self.fields[name].is_binary:
            label = last_name(self.topic or "") if name == "value" else name
            return class_by_words(self.worded[name], label, self.topic or "")
        is_worded = name in self.switches or name in self.worded
        if not (is_worded or self.fields[name].is_binary):
            return None
        if name != "value" or self.topic is None:
            return class_by_name(name, is_worded)
        ending = "/".join(self.topic.split("/")[-3:])  # as in `smoke/alarm/state`
        return class_by_name(last_name(self.topic), is_worded) or class_by_name(ending, is_worded)

    @property
    def has_alarm(self) -> bool:
        return any(CLASSES[found].is_alarm for found in map(self.class_of, self.fields) if found)

    def mean_pause(self) -> float | None:
        return fmean(self._pauses) if any(self._pauses) else None

    @cached_property
    def split_by(self) -> tuple[str, ...]:
        """The fields that tell its devices apart, if there are several. For when the listening is over."""
        return self.sharing.split_by() if self.sharing else ()

    def is_even(self) -> bool:
        """Whether it seems to report by a clock."""
        return any(self._pauses) and max(self._pauses) <= LONG_PAUSE * median(self._pauses)

    def step(self) -> int | None:
        """Seconds for `every`, if the pace is very uneven: long pauses recur and fill much of the time."""
        if not (mean := self.mean_pause()):
            return None
        usual = median(self._pauses)
        long = [pause for pause in self._pauses if pause > max(SHORTEST_LONG_PAUSE, LONG_PAUSE * usual)]
        if len(long) < max(3, len(self._pauses) / 100) or sum(long) < sum(self._pauses) / 4:
            return None
        wanted = median(long) if usual < mean / 10 else mean  # bursts get a step each
        return min(_ROUND_STEPS, key=lambda step: abs(math.log(step / wanted)))


class Survey:
    def __init__(self, cut: bool = False, most_topics: int = MAX_TOPICS) -> None:
        self.tallies: dict[str | None, Tally] = {}
        self.beyond = 0  # messages on topics for which there was no room
        self.characters = 0  # of a port
        self._garbled = 0  # of those characters
        self.parity = Parity()  # of a port
        self._cut = cut
        self._most_topics = most_topics
        self._text = codecs.getincrementaldecoder("utf-8")("replace")

    def add(self, heard: Heard) -> None:
        tally = self.tallies.get(heard.topic) or Tally(heard.topic, self._cut)
        if isinstance(heard.what, Block):
            tally.add(heard.what)
            tally.switches |= heard.switches
            tally.worded |= heard.worded
            tally.sharing = heard.sharing
        else:
            tally.skip(heard.what)
        if heard.topic not in self.tallies and len(self.tallies) >= self._most_topics:
            dropped = self._give_way_to(tally)
            self.beyond += dropped.samples + dropped.skipped
            if dropped is tally:
                return
            del self.tallies[dropped.topic]
        self.tallies[heard.topic] = tally

    def _give_way_to(self, new: Tally) -> Tally:
        """A busy broker's retained status texts must not crowd out its sensors, nor those its alarms."""
        if not new.samples:
            return new
        idle = (tally for tally in self.tallies.values() if not tally.samples)
        plain = (tally for tally in self.tallies.values() if not tally.has_alarm) if new.has_alarm else ()
        return next(chain(idle, plain), new)

    def take_bytes(self, data: bytes | None) -> bytes:
        """What a port sent, less any parity bits. None stands for its end."""
        data = self.parity.rest() if data is None else self.parity.feed(data)
        text = self._text.decode(data)
        self.characters += len(text)
        self._garbled += sum(c == "\ufffd" or not (c.isprintable() or c in "\r\n\t") for c in text)
        return data

    @property
    def samples(self) -> int:
        return sum(tally.samples for tally in self.tallies.values())

    @property
    def is_noise(self) -> bool:
        """Noise spells a number now and then, so a few samples do not clear it."""
        if self._garbled <= NOISE_SHARE * self.characters:
            return False
        skipped = sum(tally.skipped for tally in self.tallies.values())
        return self.samples <= skipped / 10


LEAST_BYTES = 24  # random bytes all have one parity once in eight million times
WRONG_SHARE = 0.05  # the port may be opened in the middle of a byte
_TEXT = frozenset([*range(32, 127), *b"\t\r\n\x02\x03"])  # meters put STX and ETX around a telegram
_SEVEN_BITS = bytes(byte & 0x7F for byte in range(256))


class Parity:
    """Reads 7E1 and 7O1 from a port that was opened as 8N1.

    All three frames are ten bits long, so the parity bit arrives as the top bit of each byte. There is no
    need to open the port again, which would halve the listening time and reset some devices.
    """

    def __init__(self) -> None:
        self.found: str | None = None  # "even" or "odd", once seven data bits are certain
        self._held = b""
        self._bytes = 0
        self._high = 0  # bytes with the top bit set
        self._fit = [0, 0]  # bytes that are text with even parity, and with odd

    def feed(self, data: bytes) -> bytes:
        """The bytes as the device meant them. A few are held back while that is in doubt."""
        if self.found:
            return data.translate(_SEVEN_BITS)
        self._held += data
        self._bytes += len(data)
        for byte in data:
            self._high += byte >> 7
            self._fit[byte.bit_count() % 2] += byte & 0x7F in _TEXT
        allowed_wrong = 1 + WRONG_SHARE * self._bytes
        fits = self._high and self._bytes - max(self._fit) <= allowed_wrong
        if fits and self._bytes < LEAST_BYTES:
            return b""
        if fits and self._high > allowed_wrong:
            self.found = "even" if self._fit[0] > self._fit[1] else "odd"
            return self.rest().translate(_SEVEN_BITS)
        return self.rest()

    def rest(self) -> bytes:
        held, self._held = self._held, b""
        return held
