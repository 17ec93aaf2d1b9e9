"""Notices that several devices share a topic or port, and finds the `split_by` that would part them."""

import re
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import combinations, groupby

from agent.blocks import Block
from agent.config import StreamSettings
from agent.formats import TIME, Decoder, Unreadable, decoder_for
from agent.formats.selection import DEVICE, device_of, spelled
from agent.logs import excerpt, listed, log
from agent.streams.housekeeping import left_out

# Names of fields that say whose a message is, the likeliest first.
_KEYS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"id|idx|(?:dev|device|sensor|node|station|meter|tag|probe|slave|unit|client)_?id",
        r"dev_?eui|mac|mac_?address|addr|address|rom|serial|serial_?number|sn|sid|from|sender|src",
        r"device|device_?name|sensor|node|station|probe|host|name|room|location",
        r"channel|ch|model",
    )
]
_NESTED = ("end_device_ids.device_id", "deviceInfo.devEui", "DevEUI_uplink.DevEUI")  # in LoRa envelopes
_LABELLED_METRIC = re.compile(r'\w ?\{ ?\w+="')
_TOKEN = re.compile(r"[A-Za-z_]\w*")
# The first messages are all looked at. Later ones are looked at in runs, ever further apart.
FIRST, RUN, LONGEST_GAP = 256, 32, 1 << 15
MOST_KEYS, MOST_TURNS, LOOKED_AT = 8, 128, 2048

Turn = tuple[dict[str, str], frozenset[str]]  # a message's keys with their values, and its readings' names


class Sharing:
    """Give `note` one source's messages or lines as they come, and then ask `split_by`.

    >>> sharing = Sharing()
    >>> sharing.note([b'{"mac": "%s", "temp": 4}' % mac for mac in (b"A4:01", b"A4:02") * 3])
    >>> sharing.split_by()
    ('mac',)

    With a stream's `name`, it warns once. `recording` is for the lines of a file, which may have a header.
    """

    def __init__(
        self, settings: StreamSettings | None = None, name: str | None = None, recording: bool = False
    ) -> None:
        self._settings, self._name, self._recording = settings or StreamSettings(), name, recording
        self._keys: tuple[str, ...] = ()
        self._decoder: Decoder | None = None
        self._turns: deque[Turn] = deque(maxlen=MOST_TURNS)  # only where the keys' values change
        self._left, self._skip, self._gap = FIRST, 0, FIRST
        self._has_warned = False

    def note(self, payloads: Sequence[bytes | Unreadable]) -> None:
        if self._skip >= len(payloads):
            self._skip -= len(payloads)
            return
        turns = (turn for at in self._due(len(payloads)) for turn in self._turns_of(payloads[at]))
        self._add(turns)

    def note_block(self, block: Block) -> None:
        """For samples whose text is gone, so that only keys which are numbers show."""
        if keys := [name for name in block.fields if _rank(name) is not None]:
            samples = block[self._due(len(block))].readings()
            self._add(
                ({key: spelled(each[key]) for key in keys if key in each}, frozenset(each) - {*keys, TIME})
                for each in samples
            )

    def _due(self, count: int) -> list[int]:
        """Which of the next so many messages to look at."""
        due: list[int] = []
        at = self._skip
        while at < count and not self._has_warned:
            taken = min(self._left, count - at)
            due += range(at, at + taken)
            at, self._left = at + taken, self._left - taken
            if not self._left:
                at, self._left, self._gap = at + self._gap, RUN, min(2 * self._gap, LONGEST_GAP)
        self._skip = LONGEST_GAP if self._has_warned else at - count
        return due

    def _turns_of(self, payload: bytes | Unreadable) -> Iterable[Turn]:
        if isinstance(payload, Unreadable) or len(payload) > LOOKED_AT or self._settings.pattern:
            return
        text, known = payload.decode("latin-1"), (*self._keys, *self._settings.select)
        if _LABELLED_METRIC.search(text):
            return  # each of its series is a field of its own
        names = [name for name in (*self._settings.columns, *_TOKEN.findall(text)) if _rank(name) is not None]
        names += [path for path in _NESTED if path.partition(".")[0] in text]
        if "fcnt" in text.lower():  # a LoRa radio hops between channels
            names = [name for name in names if name != "channel"]
        if len(self._keys) < MOST_KEYS and (new := [n for n in dict.fromkeys(names) if n not in known]):
            header = self._decoder.header if self._decoder else None
            self._keys = (*self._keys, *new)[:MOST_KEYS]
            self._decoder = decoder_for(
                replace(self._settings, split_by=self._keys), recording=self._recording
            )
            self._decoder.header = header
        for reading in self._decoder.decode(payload) if self._decoder else ():
            if not isinstance(reading, Unreadable) and (mark := next(reversed(reading))).startswith(DEVICE):
                yield device_of(mark), frozenset(reading) - {mark, TIME}

    def _add(self, turns: Iterable[Turn]) -> None:
        changes = 0
        for turn in turns:
            if not self._turns or self._turns[-1][0] != turn[0]:
                self._turns.append(turn)
                changes += 1
        if changes and self._name is not None and (keys := self.split_by()):
            self._has_warned = True
            devices = dict.fromkeys(excerpt("/".join(own)) for own in self._owners(keys))
            setting = keys[0] if len(keys) == 1 else f"[{', '.join(keys)}]"
            log.warning(
                "%s: several devices seem to share it (%s is %s), so their readings are mixed; "
                "add `split_by: %s` for a stream each, or pick one with `select`",
                *(self._name, "/".join(keys), listed(list(devices)[:5]), setting),
            )

    def split_by(self) -> tuple[str, ...]:
        """The fewest keys that part the devices. Empty if there seems to be one, or no field gets mixed."""
        keys = [key for key in dict.fromkeys(k for own, _ in self._turns for k in own) if self._recurs(key)]
        keys.sort(key=lambda key: _rank(key) or 0)
        every = len(set(self._owners(keys)))
        for some in (some for size in range(len(keys)) for some in combinations(keys, size + 1)):
            if len(set(self._owners(some))) == every:
                return some if self._mixes(some) else ()
        return ()

    def _owners(self, keys: Sequence[str]) -> list[tuple[str, ...]]:
        return [tuple(own.get(key, "") for key in keys) for own, _ in self._turns]

    def _recurs(self, key: str) -> bool:
        """Devices take turns. A message's own id never comes again, and a renamed device does not return."""
        turns = [value for value, _ in groupby(own[key] for own, _ in self._turns if key in own)]
        return len(turns) - len(set(turns)) >= max(2, len(turns) / 4)

    def _mixes(self, keys: Sequence[str]) -> bool:
        senders: dict[str, set[tuple[str, ...]]] = {}
        for owner, (_, names) in zip(self._owners(keys), self._turns, strict=True):
            for name in names:
                senders.setdefault(name, set()).add(owner)
        watched = self._settings.fields or senders.keys() - left_out(senders).keys() or senders
        return any(len(senders.get(name, ())) > 1 for name in watched)


@lru_cache(4096)
def _rank(name: str) -> int | None:
    return next((rank for rank, key in enumerate(_KEYS) if key.fullmatch(name)), None)
