"""Fields that the config names and no message has had. Under a wildcard, one device that has it is enough."""

import math
from collections.abc import Iterable

from agent.blocks import Block
from agent.config import StreamSettings
from agent.formats import MAX_FIELDS, TIME
from agent.logs import NAMES_SHOWN, listed, log

# A field is warned of after so many samples, or seconds from the first.
SAMPLES, WARNING_AFTER = 32, 5.0
# A device may send its fields in turn. So unless a like name came, a limit's field gets this many seconds.
PROBLEM_AFTER = 3600.0


class MissingFields:
    """For one stream of the config, with all that a wildcard or `split_by` makes of it."""

    def __init__(self, name: str, settings: StreamSettings) -> None:
        self._name, self.settings = name, settings
        self.missing = dict.fromkeys(() if settings.device else settings.named_fields)
        self._seen: dict[str, None] = {}
        self._samples, self._first = 0, math.inf
        self._has_warned = False
        self._hints: dict[str, str] = {}

    def note(self, block: Block) -> None:
        self._samples += len(block)
        self._first = min(self._first, float(block.nows[0]))
        new = [name for name in block.fields if name != TIME and name not in self._seen]
        if len(self._seen) < MAX_FIELDS:
            self._seen.update(dict.fromkeys(new))
        if new:
            self._hints.clear()
            self.have_come(new)

    def have_come(self, names: Iterable[str]) -> None:
        if spellings := {name.casefold() for name in names}:
            self.missing = {name: None for name in self.missing if name.casefold() not in spellings}

    def unwatched_limits(self, now: float) -> dict[str, str]:
        """By field, a sentence for each limit that is by now taken to watch nothing. It also warns, once."""
        # Joined topics each have their own pace.
        is_early = now - self._first <= WARNING_AFTER or bool(self.settings.topics)
        if not self._seen or (is_early and self._samples <= SAMPLES):
            return {}
        self.warn()
        is_sure = now - self._first > PROBLEM_AFTER or (self._samples > SAMPLES and not self.settings.is_many)
        sentences = {}
        for name in self.missing.keys() & self.settings.limits.keys():
            # Under a wildcard, a like name may be another device's.
            if (
                (hint := self._hint(name)) and (self._samples > SAMPLES or not self.settings.is_many)
            ) or is_sure:
                cure = hint or f". The fields that come are {listed(self._seen)}."
                sentences[name] = f"{name} has a limit, but no message has it, so it is not watched{cure}"
        return sentences

    def warn(self) -> None:
        if self.missing and self._seen and not self._has_warned:
            self._has_warned = True
            came = f"the fields that did: {listed(self._seen)}{self._hint(next(iter(self.missing)))}"
            log.warning("%s: %s has not appeared; %s", self._name, listed(self.missing), came)

    def _hint(self, missing: str) -> str:
        import difflib  # which a daemon with a right config never needs

        if missing in self._hints:
            return self._hints[missing]
        seen = [name for name in self._seen if name not in self.settings.fields][: 10 * NAMES_SHOWN]
        like = [name for name in seen if name.rpartition(".")[2].casefold() == missing.casefold()]
        like = like or difflib.get_close_matches(missing, seen, 1)
        return self._hints.setdefault(missing, f'; did you mean "{like[0]}"?' if like else "")
