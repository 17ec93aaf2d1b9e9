"""Problems in words: a message for a phone, made from how things stand, and the list of what is open."""

import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from agent.alerts.alert import Alert, with_stream
from agent.alerts.words import spoken
from agent.formats.times import EARLIEST, timestamp
from agent.logs import listed, printable
from agent.problems.problem import Condition, Key, Problem, highest
from agent.problems.problems import Problems

MOST_SINGLES = 3  # more matters than this go as one message
LATE = 60.0  # seconds after which a sentence says when it happened
LONGEST_LINE = 500
MOST_LISTED, MOST_STREAMS = 200, 100
_GROUP = "Several sensors"  # a title
_WAYS = {"up": "read higher than usual", "down": "read lower than usual", "stuck": "are stuck"}
_TEMPERATURE_WAYS = {"up": "are warmer than usual", "down": "are colder than usual"}


@dataclass(frozen=True)
class Message:
    title: str
    lines: list[str]  # the most urgent first
    priority: str
    problem: str = ""  # its id, if the message is of just one that is open
    path: str = "/"  # of the page that shows it
    parts: dict[int, "Message"] = field(default_factory=dict)  # of several matters: each by its first line
    chart_of: Alert | None = None
    # What has been told once it is delivered.
    marks: dict[Key, int] = field(default_factory=dict)
    reminders: dict[str, int] = field(default_factory=dict)  # by problem
    alerts: tuple[str, ...] = ()  # the ids of passing ones


def next_message(
    agent: str, problems: Problems, output: str, passing: Sequence[Alert], wall: float
) -> Message | None:
    """`passing` are alerts that belong to no problem, and wait for this output."""
    due = problems.due(output)
    parts = [_of_problem(problems, problem, output, wall) for problem in due]
    parts += (of_alert(alert, wall) for alert in passing)
    parts.sort(key=lambda part: (part.priority != "urgent", part.priority == "low", not part.problem))
    if len(parts) <= MOST_SINGLES:
        return parts[0] if parts else None
    lines: list[str] = []
    starts = {}
    others = sum(problem not in due for problem in problems.open)
    for part in parts:
        if others and part.priority == "low" and not part.problem:  # good news must not pass for all the news
            lines.append(_still_open(others))
            others = 0
        starts[len(lines)] = part
        lines += (line if part.title == _GROUP else with_stream(part.title, line) for line in part.lines)
    if others:
        lines.append(_still_open(others))
    return Message(
        title=printable(f"{agent}: {len(due) + len(passing)} alerts"),
        lines=lines,
        parts=starts,
        priority=highest([part.priority for part in parts]),
        marks={key: mark for part in parts for key, mark in part.marks.items()},
        reminders={name: count for part in parts for name, count in part.reminders.items()},
        alerts=tuple(alert.id for alert in passing),
    )


def _still_open(count: int) -> str:
    return f"{count} earlier problem{' is' if count == 1 else 's are'} still open."


def of_alert(alert: Alert, wall: float) -> Message:
    line = _tidy(alert.sentence, bool(alert.moves)) + _happened(alert.time, wall)
    chart_of = alert if alert.moves else None
    path = "/" if alert.kind == "test" else f"/alert/{alert.id}"
    return Message(
        printable(alert.stream), [line], alert.priority, path=path, chart_of=chart_of, alerts=(alert.id,)
    )


def _of_problem(problems: Problems, problem: Problem, output: str, wall: float) -> Message:
    heard = [each for each in problem.conditions.values() if not problems.is_muted(each)]
    wrong = [each for each in heard if each.is_open and not each.is_quiet]
    new = [each for each in wrong if each.is_news(output)]
    ended = [each for each in heard if not each.is_open and each.is_news(output)]
    is_reminder = bool(wrong) and problem.told_reminders.get(output, 0) != problem.reminders
    streams = list(dict.fromkeys(each.stream for each in (*wrong, *ended)))
    named = len(streams) > 1

    lines = _wrong_lines([*new, *(each for each in wrong if each not in new)], new, named, wall)
    if lines and not new:
        lines[0] = f"{'Reminder' if is_reminder else 'Still'}: {lines[0]}"
    lines += _ended_lines(ended, output, named, wall)
    if not wrong:  # good news must not pass for all the news
        others = [each for other in problems.open if other is not problem for each in other.open]
        beside = [each for each in others if each.stream in streams and not each.is_quiet]
        lines += [f"Still: {line}" for line in _wrong_lines(beside, [], named, wall)]

    priorities = [each.priority for each in (wrong if is_reminder else new)]
    for each in ended:
        if each.last_told(output) <= 0 and each.priority != "low":  # it came and went
            priorities.append(each.priority if wall - (each.ended or 0.0) < LATE else "normal")
    lead = next(iter(new or wrong), None)
    return Message(
        title=_GROUP if named else printable(streams[0]),
        lines=lines,
        priority=highest(priorities),
        problem=problem.id if wrong else "",
        path=f"/problem/{problem.id}" if wrong or any(each.alert for each in ended) else "/",
        chart_of=lead.alert if lead and lead.move else None,
        marks={each.key: each.mark for each in heard},
        reminders={problem.id: problem.reminders},
    )


def _wrong_lines(wrong: list[Condition], new: list[Condition], named: bool, wall: float) -> list[str]:
    """One for the conditions that are alike, and one for each other."""
    if not wrong:
        return []
    first = min(wrong, key=lambda each: each.found)
    alike = [each for each in wrong if each.is_like(first) and not (each.is_limit or each.words)]
    lines = []
    if len({each.stream for each in alike}) > 1 or (first.what == "change" and len(alike) > 1):
        lines.append(_cut(_together(alike, wall)))
        wrong = [each for each in wrong if each not in set(alike)]
    sentences: dict[object, str] = {}  # by alert, as one may name several fields
    for each in wrong:
        sentence = _tidy(_sentence(each, each in new, wall), bool(each.field and each.what != "silent"))
        source = each.alert.id if each.alert and each.what == "change" else (each.stream, sentence)
        sentences.setdefault(source, with_stream(printable(each.stream), sentence) if named else sentence)
    return [*lines, *sentences.values()]


def _sentence(condition: Condition, is_new: bool, wall: float) -> str:
    if is_new and wall - condition.found < LATE and not (condition.is_limit and condition.revision > 1):
        return condition.text
    if condition.current:
        return condition.current
    subject = condition.field if condition.alert and len(condition.alert.moves) > 1 else "It"
    reading = f" {subject} is now {condition.reading}." if condition.reading else ""
    latest = condition.alert.time if condition.alert else condition.found
    return _tidy(condition.text, True) + _happened(latest, wall, "Reported") + reading


def _together(alike: list[Condition], wall: float) -> str:
    first, is_one_stream = alike[0], len({each.stream for each in alike}) == 1
    if first.what == "silent":
        when = _when(max(each.began for each in alike), wall)
        streams = listed(sorted(each.stream for each in alike))
        bridges = Counter(each.alert.offline for each in alike if each.alert and each.alert.offline)
        if bridges and 2 * bridges.total() > len(alike):
            gone = f"The bridge {listed(bridges)} went offline{when and f' at about {when}'}"
            return f"{gone}, so {len(alike)} sensors are not watched: {streams}."
        return f"{len(alike)} sensors went quiet together{when and f', at about {when}'}: {streams}."
    how = first.move.how if first.move else ""
    ways = _WAYS | _TEMPERATURE_WAYS if all(each.is_temperature for each in alike) else _WAYS
    when = _when(min(each.began for each in alike), wall)
    names = listed(f"{each.field if is_one_stream else each.stream} {each.reading}".strip() for each in alike)
    return f"{len(alike)} sensors {ways.get(how, 'have changed alike')}{when and f', since {when}'}: {names}."


def _ended_lines(ended: list[Condition], output: str, named: bool, wall: float) -> list[str]:
    over = [each for each in ended if each.last_told(output) > 0]
    passed = [each for each in ended if each.last_told(output) <= 0]
    lines = []
    for some, words in ((over, "are all right again"), (passed, "had trouble that is over")):
        names = dict.fromkeys(each.stream if named else each.field for each in some)
        if len(names) > 2:
            lines.append(_cut(f"{len(names)} sensors {words}: {listed(names)}."))
            continue
        for each in some:
            sentence = _over(each, wall) if some is over else _came_and_went(each, wall)
            lines.append(with_stream(printable(each.stream), sentence) if named else sentence)
    return list(dict.fromkeys(lines))


def _over(condition: Condition, wall: float) -> str:
    sentence = _tidy(condition.ending, bool(condition.field) and condition.what != "silent")
    if condition.what == "change" and condition.reading:
        sentence += f" It is now {condition.reading}."
    return sentence + _happened(condition.ended, wall)


def _came_and_went(condition: Condition, wall: float) -> str:
    """Its ending may tell of a reading that has since become a fault of its own."""
    limit = condition.alert.limit if condition.alert else None
    if limit:
        what = condition.state or f"{condition.field} was {limit.side} its limit"
    elif condition.what == "silent":
        what = f"There was no reading{condition.field and f' of {condition.field}'}"
    elif condition.what == "change":
        what = f"{condition.field} was unusual"
    else:
        return _over(condition, wall)
    lasted, when = spoken((condition.ended or wall) - condition.began), _when(condition.began, wall)
    return _cut(f"{condition.words}{what} for {lasted}{when and f', from {when}'}. That is over.")


def listing(problems: Problems, wall: float) -> list[dict[str, object]]:
    """What `problems`, `status`, the page and the broker all show."""
    entries: list[dict[str, object]] = []
    for problem in problems.open[:MOST_LISTED]:
        conditions, streams = problem.open, problem.streams
        wrong = [each for each in conditions if not each.is_quiet] or conditions
        summary = " ".join(_wrong_lines(wrong, [], len(streams) > 1, wall)[:MOST_SINGLES])
        began = min(each.began for each in conditions)
        alerts = dict.fromkeys(each.alert.id for each in (*wrong, *conditions) if each.alert)
        entries.append(
            {
                "id": problem.id,
                "priority": problem.priority,
                "streams": streams[:MOST_STREAMS],
                "since": timestamp(began),
                "summary": summary if len(streams) > 1 else with_stream(printable(streams[0]), summary),
                "acknowledged": problem.acknowledged,
                "muted": all(map(problems.is_muted, conditions)),
                "kinds": list(
                    dict.fromkeys(each.alert.kind if each.alert else "agent" for each in conditions)
                ),
                "alerts": list(alerts)[:MOST_SINGLES],
            }
        )
    return entries


def _tidy(text: str, starts_with_name: bool) -> str:
    """As a sentence. A field's name keeps the letter case that its device gave it."""
    text = _cut(text if starts_with_name else text[:1].upper() + text[1:])
    return text if text.endswith((".", "…", "?", "!")) else f"{text}."


def _cut(text: str) -> str:
    text = printable(text)
    return text if len(text) <= LONGEST_LINE else text[: LONGEST_LINE - 1] + "…"


def _happened(then: float | None, wall: float, words: str = "This happened") -> str:
    """Nothing, if it was just now."""
    when = "" if then is None or wall - then < LATE else _when(then, wall)
    return when and f" {words} at {when}."


def _when(then: float, wall: float) -> str:
    """In local time. Nothing for a recording whose times are not dates."""
    try:
        moment, today = time.localtime(then), time.localtime(wall)
    except (OverflowError, OSError, ValueError):
        return ""
    day = "" if moment[:3] == today[:3] else f" on {moment.tm_mday} {time.strftime('%b', moment)}"
    return f"{time.strftime('%H:%M', moment)}{day}" if then > EARLIEST else ""
