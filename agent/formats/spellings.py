"""A value can go by two names. A stream uses the one that its config or its saved state has.

    by place    sensors.0.temp    c10        c6          no instruments, and values stay in the unit sent
    by name     sensors.a.temp    GPGGA.9    1.1.temp
    hinted      by name, unless the settings look like names by place

State of format 1 was learned by place. Where the spelling is not known, messages are read in more than one
way until each name is accounted for. So there is no table of names to keep up.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, Protocol

from agent.device_classes import class_by_name, may_be_switch, names_an_alarm
from agent.formats.bulk_parse import Columns
from agent.formats.decoder import Decoder
from agent.formats.selection import DEVICE
from agent.formats.values import TIME, BareWords, Reading, Spelling, Unreadable
from agent.topics import is_control, is_wildcard, last_name

# Messages after which a name that no spelling has given is no longer looked for.
TRIAL = 1000
# Messages after which saved names that have come only by place are taken to be all there is.
ENOUGH = 32

Results = list[Reading | Unreadable]


class SpellingDecoder(Decoder):
    """Gives the configured `fields`, however each is spelled.

    >>> both = SpellingDecoder(["s.0.t", "s.b.t"], switches=["s.0.t", "s.b.t"])
    >>> both.decode(b'{"s": [{"id": "a", "t": 4}, {"id": "b", "t": 5}]}')[0]["s.b.t"]
    5.0
    """

    def __init__(self, fields: Collection[str], **settings: Any) -> None:
        super().__init__(**settings)
        self._make: Callable[[], Decoder] = partial(Decoder, **settings)
        self._fields = {name.lower() for name in fields}
        self._others: dict[Spelling, Decoder] = {}
        self._needed: set[Spelling] = set()  # the others that have given a configured field
        self._saved: set[str] = set()  # names whose spelling is not known yet
        self._live: Collection[str] = ()  # those of them that had values before the restart
        self._own: set[str] = set()  # the saved or configured names that its own spelling has given
        self._by_place: set[str] = set()
        self._tried = 0  # messages
        self.dead: set[str] = set()  # saved names whose values come by name; the stream takes them out
        if fields and not (self._budget or self._context.fixed):
            self._read_also("by name", "by place")

    @property
    def is_by_place(self) -> bool | None:
        """None while that is being found out."""
        return None if self._saved else self._context.spelling == "by place"

    def recall(self, is_by_place: bool | None, names: Collection[str], live: Collection[str]) -> None:
        """Go on as a saved stream did, which watched these names and had heard the `live` ones."""
        if self._saved:
            self._end_trial()
        if is_by_place:
            self.spell("by place")
        elif is_by_place is None and set(names) - set(live) and not (self._fields or self._budget):
            self._saved = set(names)
            self._live = live
            self._read_also("by place")

    def _end_trial(self) -> None:
        self._saved = set()
        self._others = {}

    def _read_also(self, *spellings: Spelling) -> None:
        for spelling in spellings:
            other = self._others[spelling] = self._make()
            other.spell(spelling)
            other._context.worded = self._context.worded
            other._context.units = self._context.units

    def decode(self, payload: bytes) -> Results:
        if not self._others:
            return Decoder.decode(self, payload)
        for other in self._others.values() if not self._tried else ():
            other.header = self.header  # which may have been restored
        self._tried += 1
        results = Decoder.decode(self, payload)
        return self._as_saved(results, payload) if self._saved else self._as_configured(results, payload)

    def decode_alike(self, payloads: Sequence[bytes]) -> Columns:
        return {} if self._others else super().decode_alike(payloads)

    def _as_configured(self, results: Results, payload: bytes) -> Results:
        found = self._configured(results)
        # A value in a unit that cannot be converted is not that field's, though by place it would be.
        self._own |= found | (self._fields & {name.lower() for name in self._context.units})
        for spelling, other in self._others.items():
            theirs = other.decode(payload)
            given = self._configured(theirs)
            # What the stream's own spelling gives in some messages is not looked for in the others.
            if more := given - self._own - found:
                self._needed.add(spelling)
                results = theirs if given >= found else _joined(results, theirs, more)
                found |= more
            elif spelling in self._needed and not (found or self._own):
                results = theirs  # which also knows best what is no reading
        if self._own == self._fields and not self._needed:
            self._others = {}
        elif self._tried == TRIAL:
            self._others = {each: other for each, other in self._others.items() if each in self._needed}
        return results

    def _configured(self, results: Results) -> set[str]:
        return {name.lower() for name in _names(results)} & self._fields

    def _as_saved(self, results: Results, payload: bytes) -> Results:
        """Where both spellings were saved, those by name are the ones that last had values."""
        other = self._others["by place"]
        placed = other.decode(payload)
        names, placed_names = _names(results), _names(placed)
        self._own |= names & self._saved
        self._by_place |= placed_names & self._saved
        only_by_place = self._by_place.difference(self._own, self._live, self._context.units)
        is_by_place = bool(only_by_place) and self._own <= self._by_place
        if not is_by_place:
            self.dead |= only_by_place
        if self._saved == self._own | self._by_place or self._tried >= (ENOUGH if is_by_place else TRIAL):
            self._end_trial()
            if is_by_place:
                self.spell("by place")
                self.header = other.header
                return placed
        # A line that has no reading by name, such as a list of satellites, proves nothing yet.
        return placed if is_by_place and names and only_by_place & placed_names else results


def _names(results: Results) -> set[str]:
    return {name for each in results if not isinstance(each, Unreadable) for name in each}


def _joined(results: Results, others: Results, names: set[str]) -> Results:
    """The results, with these fields of the others. They share a sample if each has just one."""
    more: Results = [
        {name: value for name, value in each.items() if name.lower() in names or name[:1] in (TIME, DEVICE)}
        for each in others
        if not isinstance(each, Unreadable) and not names.isdisjoint(map(str.lower, each))
    ]
    match results, more:
        case [dict() as own], [dict() as further]:
            return [further | own]
    return results + more


class DecoderSettings(Protocol):
    """What a stream's settings say about its format."""

    @property
    def fields(self) -> Iterable[str]: ...
    @property
    def topic(self) -> str | None: ...
    @property
    def topics(self) -> Mapping[str, str]: ...
    @property
    def format(self) -> str: ...
    @property
    def columns(self) -> Iterable[str]: ...
    @property
    def pattern(self) -> str | None: ...
    @property
    def select(self) -> Mapping[str, str]: ...
    @property
    def split_by(self) -> Iterable[str]: ...


def bare_words_on(topic: str, is_found: bool) -> BareWords:
    """A wildcard finds commands too, and much that says `yes` and is no sensor."""
    if not may_be_switch(last_name(topic)) or (is_found and is_control(topic)):
        return "none"
    return "telling" if is_found and not class_by_name(last_name(topic)) else "all"


def decoder_for(
    settings: DecoderSettings, *, recording: bool = False, timed: bool = False, topic: str = ""
) -> Decoder:
    """A decoder for one source of this stream."""
    is_bare_switch = settings.topics or (not settings.fields and names_an_alarm(last_name(topic)))
    is_found = is_wildcard(settings.topic or "")
    return SpellingDecoder(
        tuple(settings.fields),
        switches=(*settings.fields, *settings.topics, *(["value"] if is_bare_switch else [])),
        alarms=not settings.fields,
        states=not settings.fields and not (is_found and is_control(topic)),
        bare_words="none" if settings.fields else bare_words_on(topic, is_found),
        recording=recording,
        timed=timed and not settings.topics,  # joined topics each have a clock of their own
        format=settings.format,
        columns=settings.columns,
        pattern=settings.pattern,
        select=settings.select,
        split_by=settings.split_by,
    )
