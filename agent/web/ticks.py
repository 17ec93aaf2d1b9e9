"""Round values and round local times for a chart's axes."""

import math
import time
from datetime import datetime, timedelta

from agent.store.history.layout import DAY, HOUR, MINUTE
from agent.web.wording import local

MOST_TIMES = 8  # a narrow screen shows every other one
_STEPS = (
    *(1, 2, 5, 10, 15, 30),
    *(MINUTE * n for n in (1, 2, 5, 10, 15, 30)),
    *(HOUR * n for n in (1, 2, 3, 6, 12)),
    *(DAY * n for n in (1, 2, 4, 7, 14)),
)


def value_ticks(low: float, high: float) -> list[tuple[float, str]]:
    """From two to six, within the range."""
    power = 10.0 ** math.floor(math.log10((high - low) / 5))
    step = next(power * n for n in (1, 2, 5, 10, 20) if (high - low) / (power * n) <= 5.5)
    values = [n * step for n in range(math.ceil(low / step), math.floor(high / step) + 1)]
    size, suffix = 1.0, ""
    for each in ((1e3, "k"), (1e6, "M"), (1e9, "G"), (1e12, "T")):
        if step >= each[0] / 2 and 10 * each[0] <= max(-low, high) < 1e15:
            size, suffix = each
    decimals = max(0, -math.floor(math.log10(step / size) + 1e-9))
    form = f"z.{decimals}f" if decimals <= 9 and max(-low, high) < 1e15 else "z.11g"
    return [(v, format(v / size, form).replace("-", "−") + suffix if v else "0") for v in values]


def time_ticks(start: float, stop: float) -> list[tuple[float, str]]:
    """Counted on the local clock, so that they stay round when summer time begins or ends."""
    step = next((step for step in _STEPS if (stop - start) / step <= MOST_TIMES), None)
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
