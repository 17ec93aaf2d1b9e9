"""What the long memory found, as two sentences: what the field does now, and what it usually does."""

from agent.alerts.numbers import apart, plain
from agent.alerts.units import spaced
from icid_lite import Departure

_SENTENCES = {
    "level": "{name} averaged {value} over the last {time}. That average is usually {range}.",
    "time_of_day": "{name} averaged {value} over the last {time}. At this time of day it is usually {range}.",
    "drift": "{name} has drifted {way} to {value}, as a day's average. Until a week ago that was {range}.",
    "peak": "{name} has reached only {value} in the last {time}. It usually reaches at least {low}.",
    "base": "{name} has not fallen below {value} for {time}. It usually falls to {high} or less.",
    "roughness": "{name} has turned noisy. It moves about {value} a reading, and usually {high} at most.",
    "running": "{name} is {value} while it runs. That is usually {range}.",
    "duty": "{name} has been on for {value} of the last {time}. It is usually on for {range} of the time.",
    "still": "{name} has been stuck at {level} for {time}. Before, it never stood still for over {longest}.",
    "rest": "{name} has stayed at {level} for {time}. Its longest rest before was {longest}.",
    "run": "{name} has stayed on, at {level}, for {time}. Its longest run before was {longest}.",
}


def sentences(name: str, unit: str, departure: Departure) -> str:
    figures, level = [departure.value, departure.low, departure.high], departure.after.median
    if departure.aspect == "duty":
        figures, unit = [100 * figure for figure in figures], "%"
    elif departure.counter:
        name, unit = f"The rise of {name}", f"{unit} an hour".lstrip()
    value, low, high = apart(*figures)
    unit = spaced(unit)
    return _SENTENCES[departure.aspect].format(
        name=name,
        value=value + unit,
        low=low + unit,
        high=high + unit,
        range=(high if low == high else f"{low} to {high}") + unit,
        # A stuck reading is exact. Seven digits hide the noise of a 32-bit float.
        level=plain(level, 7 if departure.aspect == "still" else 3) + unit,
        way="up" if departure.value > departure.high else "down",
        time="hour"
        if departure.aspect == "level" and departure.seconds == 3600
        else _time(departure.seconds),
        longest=_time(departure.high) if departure.seconds == departure.value else "",
    )


def _time(seconds: float) -> str:
    """
    >>> [_time(seconds) for seconds in (0.1, 45, 3120, 11400, 86400, 300000)]
    ['1 s', '45 s', '52 min', '3 h 10 min', '24 h', '3.5 days']
    """
    if seconds < 100:
        return f"{max(1, round(seconds))} s"
    if seconds >= 48 * 3600:
        return f"{round(seconds / 86400, 1):g} days"
    hours, minutes = divmod(round(seconds / 60), 60)
    return " ".join(f"{count} {unit}" for count, unit in ((hours, "h"), (minutes, "min")) if count)
