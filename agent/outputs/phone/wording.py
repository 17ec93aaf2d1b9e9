"""Alerts as a title and a few lines for a lock screen."""

import time
from collections.abc import Sequence

from agent.alerts.alert import Alert
from agent.logs import printable

LATE = 60.0  # seconds after which a message says when it happened
LONGEST = 900  # characters of a body; Pushover takes 1,024
LONGEST_LINE = 400
_GOOD_NEWS = {"resumed": "silent", "recovered": "limit"}  # and what each ends
_TOGETHER = {"silent": "No readings from", "resumed": "Readings are back from"}


def message(alerts: Sequence[Alert], wall: float) -> tuple[str, str]:
    """The title and the body, for one alert or as a digest."""
    first = alerts[0]
    if len(alerts) == 1:
        when = _when(first, wall)
        return printable(first.stream), _sentence(first) + (when and f" This happened {when}.")
    streams = {alert.stream for alert in alerts}
    if len(streams) == 1:
        title = f"{first.stream}: {len(alerts)} alerts"
    else:
        title = f"{first.agent}: {len(alerts)} alerts from {len(streams)} streams"
    lines, room = list[str](), LONGEST
    for line in (every := _digest(alerts, wall)):
        if (room := room - len(line) - 1) < 0:
            lines.append(f"And {len(every) - len(lines)} more; `icid-agent alerts` lists them.")
            break
        lines.append(line)
    return printable(title), "\n".join(lines)


def _digest(alerts: Sequence[Alert], wall: float) -> list[str]:
    """The latest word on each matter, with what is still wrong first."""
    matters: dict[tuple[str, ...], list[Alert]] = {}
    for alert in alerts:
        key = alert.stream, _GOOD_NEWS.get(alert.kind, alert.kind), *(alert.named if alert.limit else ())
        matters.setdefault(key, []).append(alert)
    lines = []
    for kind in dict.fromkeys(("limit", "silent", "change", *_GOOD_NEWS, *(a.kind for a in alerts))):
        some = [each for each in matters.values() if each[-1].kind == kind]
        if kind in _TOGETHER and len(some) > 2:
            names, when = _cut(", ".join(each[-1].stream for each in some)), _when(some[0][-1], wall)
            lines.append(f"{_TOGETHER[kind]} {len(some)} streams{when and f' ({when})'}: {names}")
            continue
        for *earlier, last in some:
            notes = ", ".join(filter(None, [_when(last, wall), f"after {len(earlier)} more" * bool(earlier)]))
            lines.append(f"{printable(last.stream)}: {_sentence(last)}{notes and f' ({notes})'}")
    return lines


def _sentence(alert: Alert) -> str:
    text = _cut(alert.summary.removeprefix(f"{alert.stream}: "))
    if not alert.moves:  # otherwise it starts with a field's name, whose case is the device's
        text = text[:1].upper() + text[1:]
    return text if text.endswith((".", "…")) else f"{text}."


def _cut(text: str) -> str:
    text = printable(text)
    return text if len(text) <= LONGEST_LINE else text[: LONGEST_LINE - 1] + "…"


def _when(alert: Alert, wall: float) -> str:
    """In local time, or nothing if it was just now."""
    if alert.time is None or wall - alert.time < LATE:
        return ""
    then = time.localtime(alert.time)
    day = "" if then[:3] == time.localtime(wall)[:3] else f" on {then.tm_mday} {time.strftime('%b', then)}"
    return f"at {time.strftime('%H:%M', then)}{day}"
