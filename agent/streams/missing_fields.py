"""Warns, once, of configured fields that a stream has not sent, and names those that it has."""

from agent.blocks import Block
from agent.config import StreamSettings
from agent.formats import MAX_FIELDS
from agent.logs import NAMES_SHOWN, listed, log

# Seconds after a stream's first message at which it is said.
WAIT = 5.0


class MissingFields:
    def __init__(self, stream: str, settings: StreamSettings) -> None:
        self._stream, self._settings = stream, settings
        self._seen: dict[str, None] | None = {}  # None once it has been said
        self._first: float | None = None

    def note(self, block: Block) -> None:
        if self._seen is not None and len(self._seen) < MAX_FIELDS:
            self._seen.update(dict.fromkeys(block.fields))
            self._first = float(block.nows[0]) if self._first is None else self._first

    def advance(self, now: float) -> None:
        """Joined topics each have their own pace, so time says nothing about them."""
        if self._first is not None and now - self._first > WAIT and not self._settings.topics:
            self.warn()

    def warn(self) -> None:
        if not self._seen:
            return
        seen, self._seen = list(self._seen), None
        spellings = {name.casefold() for name in seen}
        named = self._settings.fields or self._settings.topics
        if missing := [name for name in named if name.casefold() not in spellings]:
            import difflib  # which a daemon with a right config never needs

            del seen[10 * NAMES_SHOWN :]
            like = [name for name in seen if name.rpartition(".")[2].casefold() == missing[0].casefold()]
            like = like or difflib.get_close_matches(missing[0], seen, 1)
            hint = f'; did you mean "{like[0]}"?' if like and like[0] != missing[0] else ""
            came = f"the fields that did: {listed(seen)}{hint}"
            log.warning("%s: %s has not appeared; %s", self._stream, listed(missing), came)
