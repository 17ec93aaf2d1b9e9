"""A finding in a line that reads well on a phone: what the field does now, and what it usually does."""

from agent.alerts.numbers import apart, beside, numbers, plain, rate_unit, spaced
from agent.checks.findings import Finding, Limit
from agent.config import FieldSettings, StreamSettings
from agent.device_classes import CLASSES, is_plain, word_for
from agent.logs import listed
from icid_lite import Departure, Level, Move

MOST_CLAUSES = 2
_PLAIN = StreamSettings()
JUST_NOW = 100.0  # seconds, which are not worth a word

_WORDS = {
    "noisier": "{name} became noisier",
    "steadier": "{name} became steadier",
    "unstuck": "{name} has started to vary",
    "faster": "{name} oscillates faster",
    "slower": "{name} oscillates more slowly",
    "coupled": "{name} and {partner} now move together",
    "uncoupled": "{name} and {partner} no longer move together",
    "reversed": "{name} and {partner} now move together the other way round",
    "shape": "{name} changed its pattern",
}


def summarise(
    stream: str, finding: Finding, units: tuple[str, ...], settings: StreamSettings = _PLAIN
) -> str:
    """`units` has one for each of the finding's moves."""
    lasted = "" if finding.lasted is None else spoken(finding.lasted)
    if finding.kind == "silent" and finding.fields:
        names = listed(finding.fields)
        return f"no good reading of {names} for {lasted}, though the device still reports"
    if finding.kind == "resumed" and finding.fields:
        return f"readings of {listed(finding.fields)} are back after {lasted}"
    if finding.kind == "silent" and finding.offline:
        return f"not watched, as its bridge, {finding.offline}, has been offline for {lasted}"
    if finding.offline is not None:
        return (
            f"offline for {lasted}"
            if finding.kind == "silent"
            else f"online again{lasted and f' after {lasted}'}"
        )
    if finding.kind == "silent":
        return f"no readings for {lasted}"
    if finding.kind == "resumed":
        return f"readings are back{lasted and f' after {lasted}'}"
    if finding.kind == "test":
        return "this is a test. Its alerts reach you."
    if finding.limit and (state := state_of(stream, finding, settings.of_field(finding.fields[0]).class_)):
        return _switch_sentence(finding, finding.limit, *state, lasted)
    if finding.limit:
        return _limit_sentences(finding, finding.limit, spaced(units[0]), lasted)
    if finding.departures:
        first, *others = finding.named
        also = f" {listed(others)} {'are' if others[1:] else 'is'} unusual too." if others else ""
        subject = stream if finding.siblings and first == "value" else first
        siblings = " and ".join(_sibling_name(stream, first, *each) for each in finding.siblings)
        said = _departure_sentences(
            subject, units[0], finding.departures[0], settings.of_field(first), siblings
        )
        return f"{said}{also}"
    clauses: list[str] = []
    told: set[int | None] = set()
    for move, unit in zip(finding.moves, units, strict=True):
        if move.field not in told and len(clauses) < MOST_CLAUSES:
            clauses.append(_clause(move, finding.fields, unit, settings.of_field(finding.fields[move.field])))
            told |= {move.field, move.partner}
    if rest := sum(move.field not in told for move in finding.moves):
        clauses.append(f"{rest} more {'field' if rest == 1 else 'fields'} changed")
    return "; ".join(clauses)


def _sibling_name(stream: str, field: str, its_stream: str, its_field: str) -> str:
    """Only what differs from the field that is reported."""
    if its_stream == stream:
        return its_field
    return its_stream if its_field in (field, "value") else f"{its_field} of {its_stream}"


def state_of(stream: str, finding: Finding, its_class: str | None) -> tuple[str, str] | None:
    """For a limit on a switch or a battery: who it is about, and what that is now. Else None."""
    if not (finding.limit and its_class):
        return None
    name, value = finding.fields[0], finding.moves[0].after.median
    is_broken = finding.kind == "limit"
    who = stream if name == "value" or (is_plain(name) and its_class not in ("running", "switch")) else name
    if its_class == "battery" and finding.limit.side == "below":
        return who, f"{CLASSES['battery_low'].words[is_broken]}, at {plain(value, 3)}%"
    if not word_for(its_class, value):
        return None
    broken_at = int(finding.limit.side == "above")
    # Many a sensor is wired the other way round, and then the name does not tell which reading is which.
    if broken_at == (its_class == "contact") and its_class not in ("running", "switch"):
        who, its_class = stream if name == "value" else name, "switch"
    return who, CLASSES[its_class].words[broken_at if is_broken else 1 - broken_at]


def _switch_sentence(finding: Finding, limit: Limit, who: str, state: str, lasted: str) -> str:
    state, comma, level = state.partition(",")
    if finding.kind == "recovered":
        return f"{who} is {state} again{comma}{level}{f', after {lasted}' if finding.lasted else ''}."
    if not limit.seconds and (finding.lasted or 0.0) < JUST_NOW:
        return f"{who} is {state}{comma}{level}."
    return f"{who} has been {state} for {lasted}{comma}{level}."


def _limit_sentences(finding: Finding, limit: Limit, unit: str, lasted: str) -> str:
    (name,), (move,), line = finding.fields, finding.moves, f"{plain(limit.value, 15)}{unit}"
    before, now = (f"{beside(level.median, limit.value)}{unit}" for level in (move.before, move.after))
    if finding.kind == "recovered":
        since = f", after {lasted}" if finding.lasted else ""
        return f"{name} is back at {now}{since}. It had gone {limit.side} {line}, as far as {before}."
    if not finding.lasted:
        return f"{name} is {now}, which is {limit.side} its limit of {line}."
    return f"{name} has been {limit.side} {line} for {lasted}. It is now {now}."


def _clause(move: Move, fields: tuple[str, ...], unit: str, field: FieldSettings) -> str:
    name, before, after = fields[move.field], move.before, move.after
    if (state := word_for(field.class_, after.median)) and move.how in ("up", "down", "stuck"):
        return f"{name} now stays {state}" if move.how == "stuck" else f"{name} is now mostly {state}"
    if field.rate and unit:
        unit, factor = rate_unit(unit.removesuffix("/s"))
        before, after = (Level(factor * each.median, factor * each.spread) for each in (before, after))
    old, new = numbers(before.median, after.median)
    unit = spaced(unit)
    if move.how in ("up", "down"):
        return f"{name} {'rose' if move.how == 'up' else 'fell'} from {old} to {new}{unit}"
    if move.how == "stuck":
        verb = "is stuck" if after.median else "stays"
        was = f" (was {old})" if abs(after.median - before.median) > 3 * before.spread else ""
        # A stuck reading is exact. Seven digits hide the noise of a 32-bit float.
        return f"{name} {verb} at {new if was else plain(after.median, 7)}{unit}{was}"
    return _WORDS[move.how].format(name=name, partner=fields[move.partner or 0])


def spoken(seconds: float) -> str:
    """
    >>> [spoken(seconds) for seconds in (0.5, 45, 600, 9000, 260000)]
    ['0.5 s', '45 s', '10 min', '2.5 h', '3 days']
    """
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{round(seconds / size, 1):g} {unit}"
    return f"{round(seconds, 1):g} s"


_NEVER_BEFORE = "Before, it never did so for over {longest}."
# Nothing here knows what a field measures, so each sentence must hold of a motor, a room and a river alike.
_SENTENCES = {
    "level": "{name} averaged {value} over the last {time}. That average is usually {range}.",
    "time_of_day": "{name} averaged {value} over the last {time}. At this time it is usually {range}.",
    "drift": "{name} has drifted {way} to {value}, as a day's average. Until a week ago that was {range}.",
    "jump": "{name} has {moved} quickly to {level}, from the last day's average of {usual}. "
    "It usually stays within {reach} of that.",
    "peak": "{name} has reached only {value} in the last {time}. It usually reaches at least {low}.",
    "base": "{name} has not fallen below {value} for {time}. It usually falls to {high} or less.",
    "zero base": "{name} has not fallen below {value} for {time}. It usually falls to {high}.",
    "roughness": "{name} has turned noisy. It moves about {value} a reading, and usually {high} at most.",
    "running": "{name} is about {value} whenever it is high. That is usually {range}.",
    "duty": "{name} has been high for {value} of the last {time}. That is usually {range}.",
    "still": "{name} has not moved from {level} for {time}. Its longest standstill before was {longest}.",
    "zero": "{name} has stayed at {level} for {time}. " + _NEVER_BEFORE,
    "rest": "{name} has stayed low, at {level}, for {time}. " + _NEVER_BEFORE,
    "run": "{name} has stayed high, at {level}, for {time}. " + _NEVER_BEFORE,
    "share": "{name} gave {value} of what it should have over the last day, judging by {siblings}. "
    "It usually gives {range}.",
    "offset": "{name} averaged {value} over the last day. Judging by {siblings}, it should be {range}.",
}
# A counter's figures are rises, and their unit ends in "an hour" or "a second".
_COUNTER_SENTENCES = _SENTENCES | {
    "level": "{name} has gone up by {value} for the last {time}. It usually goes up by {range}.",
    "time_of_day": "{name} has gone up by {value} for the last {time}. At this time that is usually {range}.",
    "drift": "{name} now goes up by {value}, as a day's average. Until a week ago that was {range}.",
    "jump": "{name} is suddenly going up by {level}. The last day's average is {usual}.",
    "peak": "{name} has gone up by at most {value} for {time}. It usually reaches at least {low}.",
    "base": "{name} has gone up without a break for {time}, by at least {value}. It usually slows to {high}.",
    "zero base": "{name} has gone up without a break for {time}, by at least {value}. It usually has pauses.",
    # A small leak shows first as a meter that ticks all the time, which no owner would call noise.
    "roughness": "{name} has been restless for {time}. It went up by {level}, and usually does by {usual}.",
    "running": "{name} goes up by {value} while in use. That is usually {range}.",
    "duty": "{name} has been going up for {value} of the last {time}. That is usually {range}.",
    "still": "{name} has gone up by exactly {level} for {time}. " + _NEVER_BEFORE,
    "zero": "{name} has not gone up for {time}. Its longest pause before was {longest}.",
    "rest": "{name} has gone up by only {level} for {time}. Its longest pause before was {longest}.",
    "run": "{name} has kept going up for {time}, by {level}. " + _NEVER_BEFORE,
    "offset": "{name} has gone up by {value} for a day. Judging by {siblings}, it should be {range}.",
}


def _departure_sentences(
    name: str, unit: str, departure: Departure, field: FieldSettings, siblings: str
) -> str:
    """With `rate`, the figures are a counter's rise per second, as `unit` says if there is one."""
    is_rate = field.rate
    figures = [departure.value, departure.low, departure.high]
    level, usual = departure.after.median, departure.before.median
    counts = is_rate or departure.counter
    # No flow, no light and no power are real readings, and do not mean that the sensor is stuck.
    kind: str = departure.aspect
    if kind in ("still", "rest") and not level:
        kind = "zero"
    elif kind == "base" and not departure.high:
        kind = "zero base"
    template = (_COUNTER_SENTENCES if counts else _SENTENCES)[kind]
    if kind in ("still", "zero", "rest", "run") and (state := word_for(field.class_, round(level))):
        template = f"{{name}} has been {state} for {{time}}. {_NEVER_BEFORE}"
    elif kind == "duty" and (state := word_for(field.class_, 1)):
        template = template.replace("high", state)
    if is_rate and max(level, usual) >= 1:
        unit = unit or "a second"
    elif counts:
        scale = 3600 if is_rate else 1  # a house's meter moves by millionths a second
        figures, level, usual = [scale * figure for figure in figures], scale * level, scale * usual
        unit = f"{unit.removesuffix('/s') if is_rate else unit} an hour".lstrip()
    if departure.aspect in ("duty", "share"):
        figures, unit = [100 * share for share in (departure.value, departure.low, departure.high)], "%"
    value, low, high = apart(*figures)
    unit = spaced(unit)
    is_up = departure.value > departure.high
    is_an_hour = departure.aspect == "level" and departure.seconds == 3600
    return template.format(
        name=name,
        value=value + unit,
        low=low + unit,
        high=high + unit,
        range=(high if low == high else f"{low} to {high}") + unit,
        # A stuck reading is exact. Seven digits hide the noise of a 32-bit float.
        level=plain(level, 7 if departure.aspect == "still" and not counts else 3) + unit,
        usual=plain(usual, 3) + unit,
        reach=plain(abs(figures[2 if is_up else 1]), 2) + unit,
        way="up" if is_up else "down",
        moved="risen" if is_up else "fallen",
        time="hour" if is_an_hour else _time(departure.seconds),
        longest=_time(departure.high) if departure.seconds == departure.value else "",
        siblings=siblings,
    ).replace(" an hour for the last hour", " in the last hour")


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
