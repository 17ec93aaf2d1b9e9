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

# A small leak shows first as a meter that ticks all the time, which no owner would call noise.
_RESTLESS_COUNTER = "{name} has been unusually restless for {time}. It averaged {level}, and usually {usual}."


def sentences(name: str, unit: str, departure: Departure, is_rate: bool = False) -> str:
    """`is_rate`: the figures are a counter's rise per second, as `unit` says if there is one."""
    figures = [departure.value, departure.low, departure.high]
    level, usual, template = departure.after.median, departure.before.median, _SENTENCES[departure.aspect]
    counts = is_rate or departure.counter
    if is_rate and max(level, usual) >= 1:
        unit = unit or "a second"
    elif counts:
        scale = 3600 if is_rate else 1  # a house's meter moves by millionths a second
        figures, level, usual = [scale * figure for figure in figures], scale * level, scale * usual
        unit = f"{unit.removesuffix('/s') if is_rate else unit} an hour".lstrip()
    if departure.aspect == "duty":
        figures, unit = [100 * share for share in (departure.value, departure.low, departure.high)], "%"
    elif counts:
        name = f"The rise of {name}"
        template = _RESTLESS_COUNTER if departure.aspect == "roughness" else template
    value, low, high = apart(*figures)
    unit = spaced(unit)
    return template.format(
        name=name,
        value=value + unit,
        low=low + unit,
        high=high + unit,
        range=(high if low == high else f"{low} to {high}") + unit,
        # A stuck reading is exact. Seven digits hide the noise of a 32-bit float.
        level=plain(level, 7 if departure.aspect == "still" else 3) + unit,
        usual=plain(usual, 3) + unit,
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
