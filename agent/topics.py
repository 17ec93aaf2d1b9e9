"""MQTT topics: the agent's own, what filters match, and the fewest subscriptions that serve a set of them."""

import re
from collections.abc import Container, Iterable

ROOT = "icid"
DISCOVERY_ROOT = "homeassistant"
BIRTH_TOPIC = f"{DISCOVERY_ROOT}/status"
NAMELESS = frozenset(["state", "value", "status", ""])  # last levels that do not say what a number is
_CONTROLS = frozenset("switch light button select number set cmnd command".split())
_SHARE = re.compile(r"\$share/[^/+#]+/(?=.)")


def own(agent: str, *levels: str) -> str:
    return "/".join((ROOT, agent, *levels))


def unshared(pattern: str) -> str:
    """The filter that the topics of a subscription's messages match.

    >>> unshared("$share/agents/home/+"), unshared("home/+")
    ('home/+', 'home/+')
    """
    return pattern[found.end() :] if (found := _SHARE.match(pattern)) else pattern


def is_incomplete_share(pattern: str) -> bool:
    return pattern.partition("/")[0] == "$share" and unshared(pattern) == pattern


def wildcard_skips(pattern: str, topic: str) -> bool:
    """Whether a topic that this wildcard matches is no sensor's.

    Two agents under `#` would feed on each other. Of Home Assistant's topics only those that describe a
    device are skipped, as others may hold readings.
    """
    if topic.startswith(f"{ROOT}/"):
        return not unshared(pattern).startswith(f"{ROOT}/")
    return topic.startswith(f"{DISCOVERY_ROOT}/") and topic.endswith("/config")


def last_name(topic: str) -> str:
    """The level that says what a bare value is. Empty for a control, which only bears the name of its job.

    >>> last_name("cellar/binary_sensor/water_leak/state"), last_name("leak/sink/battery/0")
    ('water_leak', 'battery')
    """
    levels = topic.split("/")[::-1]
    if is_control(topic):
        return ""
    return next((each for each in levels if each.lower() not in NAMELESS and not each.isdigit()), "")


def is_control(topic: str) -> bool:
    return not _CONTROLS.isdisjoint(topic.split("/"))


def is_wildcard(pattern: str) -> bool:
    return "+" in pattern or "#" in pattern


def captures(pattern: str, topic: str) -> list[str] | None:
    """The levels of `topic` that the wildcards in `pattern` stand for, or None if it does not match."""
    pattern = unshared(pattern)
    if topic.startswith("$") and pattern[0] in "+#":
        return None
    wanted, levels = pattern.split("/"), topic.split("/")
    found: list[str] = []
    for index, part in enumerate(wanted):
        if part == "#":
            return found + levels[index:]
        if index == len(levels) or part not in ("+", levels[index]):
            return None
        if part == "+":
            found.append(levels[index])
    return found if len(wanted) == len(levels) else None


def _merged(first: str, second: str) -> str | None:
    """One filter that matches all that either does, or None if no topic matches both."""
    if first.startswith("$") != second.startswith("$"):
        return None
    ours, theirs = first.split("/"), second.split("/")
    levels: list[str] = []
    for a, b in zip([*ours, None], [*theirs, None], strict=False):
        if "#" in (a, b):
            return "/".join([*levels, "#"])
        if a is None or b is None:
            return "/".join(levels) if a == b else None
        if a != b and "+" not in (a, b):
            return None
        levels.append(a if a == b else "+")
    raise AssertionError("the loop returns at the end of the shorter filter")


def subscriptions(patterns: Iterable[str], refused: Container[str] = ()) -> frozenset[str]:
    """Filters that cover `patterns`, less the `refused` ones.

    A broker may send one copy per matching filter, so two that overlap are merged, unless it has refused
    the result or one is shared.
    """
    allowed = {pattern for pattern in patterns if pattern not in refused}
    shared = {pattern for pattern in allowed if unshared(pattern) != pattern}
    unique = sorted(allowed - shared)
    waiting = [pattern for pattern in unique if is_wildcard(pattern)]
    wide: list[str] = []
    while waiting:
        pattern = waiting.pop()
        for other in wide:
            if (both := _merged(pattern, other)) and both not in refused:
                wide.remove(other)
                waiting.append(both)
                break
        else:
            wide.append(pattern)
    exact = [p for p in unique if not is_wildcard(p) and all(captures(w, p) is None for w in wide)]
    needed = [p for p in shared if all(_merged(unshared(p), plain) != plain for plain in wide + exact)]
    return frozenset(wide + exact + needed)
