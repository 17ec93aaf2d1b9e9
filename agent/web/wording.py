"""Times and readings as the page writes them, in text and on axes. Times are in this machine's zone."""

import math
import re
import time
from datetime import datetime, timedelta

from agent.alerts.numbers import plain
from agent.charting import Scale
from agent.formats.times import from_text
from agent.store.history.layout import DAY, HOUR, MINUTE

MOST_VALUE_STEPS = 5.5  # which gives from two to six ticks
MOST_TIMES = 8  # a narrow screen shows half of them
_TIME_STEPS = (
    *(1, 2, 5, 10, 15, 30),
    *(MINUTE * n for n in (1, 2, 5, 10, 15, 30)),
    *(HOUR * n for n in (1, 2, 3, 6, 12)),
    *(DAY * n for n in (1, 2, 4, 7, 14)),
)
_MULTIPLES = (1e3, "k"), (1e6, "M"), (1e9, "G"), (1e12, "T")
_UTC = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ")


def local(moment: float, form: str = "") -> str:
    try:
        parts = time.localtime(moment)
    except (OverflowError, OSError, ValueError):
        return "an unknown time"
    year = "" if parts.tm_year == time.localtime().tm_year else " %Y"
    return time.strftime(form or f"%a %-d %b{year}, %H:%M", parts)


def in_local_time(text: str) -> str:
    """A sentence of the daemon's, which writes times in UTC."""
    return _UTC.sub(lambda found: local(from_text(found[0]) or 0), text)


def ago(moment: float) -> str:
    seconds = time.time() - moment
    if seconds < -60:
        return f"at {local(moment)}"
    for unit, size, least in (("days", 86_400, 2), ("h", 3600, 1), ("min", 60, 1)):
        if seconds >= least * size:
            return f"{seconds // size:.0f} {unit} ago"
    return "just now"


def reading(value: float, spread: float = 0.0) -> str:
    """With four digits, or with as many as show the `spread` of the readings beside it."""
    digits = 3 if spread else 4
    while digits < 12 and 0 < spread < 30 * abs(value) / 10**digits:
        digits += 1
    return exact(value, digits)


def exact(value: float, digits: int = 15) -> str:
    return plain(value, digits).replace("-", "−")


def sentence(summary: object, stream: str) -> str:
    """An alert's words, where the stream is named already."""
    return str(summary).removeprefix(f"{stream}: ")


def value_ticks(scale: Scale) -> list[tuple[float, str]]:
    """Round values, with labels that are short and have the same number of decimals."""
    step = scale.step(MOST_VALUE_STEPS)
    largest = max(-scale.low, scale.high)
    is_huge = largest >= 1e15
    size, suffix = 1.0, ""
    for multiple, letter in _MULTIPLES:
        if step >= multiple / 2 and largest >= 10 * multiple and not is_huge:
            size, suffix = multiple, letter
    decimals = max(0, -math.floor(math.log10(step / size) + 1e-9))
    form = "z.11g" if decimals > 9 or is_huge else f"z.{decimals}f"

    def label(value: float) -> str:
        return format(value / size, form).replace("-", "−") + suffix if value else "0"

    return [(value, label(value)) for value in scale.ticks(MOST_VALUE_STEPS)]


def time_ticks(start: float, stop: float) -> list[tuple[float, str]]:
    """Counted on the local clock, so that they stay round when summer time begins or ends."""
    step = next((step for step in _TIME_STEPS if (stop - start) / step <= MOST_TIMES), None)
    first = datetime(*time.localtime(start)[:3])
    if step is None:
        months = range(first.month - 1, first.month + math.ceil((stop - start) / (28 * DAY)))
        clocks = [datetime(first.year + month // 12, month % 12 + 1, 1) for month in months]
    else:
        if step > DAY:  # on the same days as the span moves on, and weeks from Monday
            first -= timedelta(days=(first.toordinal() - 1) % (step // DAY))
        begin, end = ((datetime(*time.localtime(t)[:6]) - first).total_seconds() for t in (start, stop))
        slack = HOUR // step if step >= 5 * MINUTE else 0
        counts = range(int(begin // step) - slack, int(end // step) + 1 + slack)
        clocks = [first + timedelta(seconds=count * step) for count in counts]
    moments = sorted({time.mktime(clock.timetuple()) for clock in clocks})
    return [(moment, _time_label(moment, step)) for moment in moments if start <= moment <= stop]


def _time_label(moment: float, step: int | None) -> str:
    parts = time.localtime(moment)
    if step is None:
        return local(moment, "%Y" if parts.tm_mon == 1 else "%b")
    if step > DAY:
        return local(moment, "%-d %b")
    if step == DAY or parts[3:6] == (0, 0, 0):
        return local(moment, "%a %-d")
    return local(moment, "%H:%M" if step >= MINUTE else "%H:%M:%S")
