"""Tells the user how a recording was understood. Each thing is said once, however often it is read."""

from functools import lru_cache

from agent.logs import log


@lru_cache(maxsize=256)
def note(place: str, text: str) -> None:
    log.info("%s: %s", place, text)


@lru_cache(maxsize=256)
def warn(place: str, text: str) -> None:
    log.warning("%s: %s", place, text)
