"""All that is wrong now: which problem each condition joins, and when each phone is to hear of it."""

import math
from collections.abc import Iterable, Iterator, Mapping, Set

from agent.config.settings import PRIORITIES
from agent.problems.gate import Gate
from agent.problems.problem import DAY, HOUR, Condition, Key, Problem, highest

# News is held until so many seconds have passed without more, so that what comes at once goes together.
GATHER, LONGEST_GATHER = 1.0, 5.0
# A condition that returns within so many seconds belongs to the same problem. A change may take days.
RETURNS_WITHIN, CHANGE_RETURNS_WITHIN = 900.0, 3 * DAY
# Its next end is then told only after this many times the pause that it had, so a flicker is one message.
FLICKER_PAUSES = 4.0
# More silences are awaited for up to this many times as long as the first took to show.
AWAITED_PACES, LONGEST_AWAITED = 6.0, 4 * HOUR
# After so many further messages of a group, it is no news that its members go further the same way.
MOST_UPDATES = 2
MOST_ENDED = 200  # problems
OUTPUTS = "Phone messages"  # in place of a stream, for an output that fails. `what` is then its name.


class Ledger:
    def __init__(self) -> None:
        self.gates: dict[str, Gate] = {}  # by stream
        self.all: dict[str, Problem] = {}  # by id, oldest first; those that have lately ended too
        self.outputs: set[str] = set()  # the phones
        self.revision = 0  # rises with all that is to be saved
        self._by_key: dict[Key, Problem] = {}
        self._first_news = self._last_news = -math.inf

    @property
    def open(self) -> list[Problem]:
        """The most urgent first, and then the latest."""
        some = [problem for problem in reversed(self.all.values()) if problem.lead]
        return sorted(some, key=lambda problem: -PRIORITIES.index(problem.priority))

    def conditions(self) -> Iterator[tuple[Problem, Condition]]:
        return ((problem, problem.conditions[key]) for key, problem in list(self._by_key.items()))

    def is_muted(self, condition: Condition) -> bool:
        return bool((gate := self.gates.get(condition.stream)) and gate.mute)

    def _open_condition(self, key: Key) -> Condition | None:
        problem = self._by_key.get(key)
        return problem.conditions[key] if problem and problem.conditions[key].is_open else None

    def _begin(self, new: Condition, with_problem: Problem | None, new_id: str) -> Problem:
        self._note_news(new.found)
        problem = self._by_key.get(new.key)
        old = problem and problem.conditions[new.key]
        if problem and old and (old.is_open or (old.what != "change" and may_return(old, new.found))):
            self._renew(problem, old, new)
            return with_problem or problem
        if problem:
            self._remove(new.key)
        same_battery = self._other_battery(new)
        problem = same_battery or self._problem_of_field(new) or with_problem or self._problem_to_join(new)
        if problem is None:
            problem = self.all[new_id] = Problem(new_id)
        self._add(problem, new)
        return with_problem or problem

    def _renew(self, problem: Problem, old: Condition, new: Condition) -> None:
        """It has returned, has grown worse, or is found again after a mute."""
        if old.ended is not None:
            old.episodes += 1
            old.found, old.began = new.found, new.began
            pause = 0.0 if old.what == "change" else new.began - old.ended
            problem.flicker = min(max(problem.flicker, FLICKER_PAUSES * pause), RETURNS_WITHIN)
            old.ended, old.is_waiting = None, False
            old.is_quiet = self._is_beside_limit(old)
        elif old.what == "change":
            is_more_of_same = problem.is_group and old.priority != "urgent" and _go_alike(old, new)
            if is_more_of_same and problem.updates >= MOST_UPDATES and not problem.acknowledged:
                old.text, old.alert = new.text, new.alert
                return
            old.revision += 1
            old.is_quiet = self._is_beside_limit(old)
            if is_more_of_same:
                problem.wait(old, new.found, problem.lull(old))
        else:
            old.text, old.alert = new.text, new.alert
            return
        old.text, old.alert, old.current = new.text, new.alert, ""
        self._note_worse(problem, old, new.found)

    def _problem_of_field(self, new: Condition) -> Problem | None:
        """A limit and a change on one field are one problem. What is more urgent leaves its group."""
        keys = [(new.stream, new.field, what) for what in ("above", "below", "change")]
        for key in keys if new.key in keys else ():
            if not (problem := self._by_key.get(key)):
                continue
            other = problem.conditions[key]
            if not other.is_open and not (other.is_limit and may_return(other, new.found)):
                continue
            if len(problem.streams) == 1 or highest([new.priority, problem.priority]) == problem.priority:
                return problem
            self._remove(key)
        return None

    def _other_battery(self, new: Condition) -> Problem | None:
        """A device may tell of its battery both in per cent and by a flag."""
        for problem, each in self.conditions() if new.is_battery else ():
            if each.is_battery and each.is_open and each.stream == new.stream and each.key != new.key:
                return problem
        return None

    def _problem_to_join(self, new: Condition) -> Problem | None:
        if self.is_muted(new):
            return None
        unmuted = (each for each in reversed(self.all.values()) if each.lead and not self.is_muted(each.lead))
        return next((problem for problem in unmuted if problem.is_joined_by(new)), None)

    def _add(self, problem: Problem, new: Condition) -> None:
        lead = problem.lead
        new.is_quiet = self._is_beside_limit(new)
        if lead and new.priority != "urgent" and (new.is_like(lead) or len(problem.streams) > 1):
            is_with_lead = new.alert is lead.alert or new.found - lead.found < GATHER
            if not is_with_lead and not new.is_quiet:
                problem.wait(new, new.found, problem.lull(new))
        if patience := new.patience and problem.lull(new):
            problem.wait(new, new.found, patience)
        problem.conditions[new.key] = new
        problem.joined_at = new.found
        self._by_key[new.key] = problem
        self._note_worse(problem, new, new.found)

    def _is_beside_limit(self, condition: Condition) -> bool:
        """A change says nothing new of a field that is beyond its limit, nor a battery's second warning."""
        if self._other_battery(condition):
            return True
        limits = (
            self._open_condition((condition.stream, condition.field, side)) for side in ("above", "below")
        )
        return condition.what == "change" and any(limits)

    def _note_worse(self, problem: Problem, condition: Condition, time: float) -> None:
        if condition.is_quiet:
            return
        problem.acknowledged = False
        if condition.priority == "urgent" and problem.urgent_since == math.inf:
            problem.urgent_since = time
        if condition.is_limit and (change := problem.conditions.get((*condition.key[:2], "change"))):
            change.is_quiet = True

    def _remove(self, key: Key) -> None:
        problem = self._by_key.pop(key)
        del problem.conditions[key]
        if not problem.conditions:
            del self.all[problem.id]

    def _end(self, key: Key, time: float, ending: str) -> Problem | None:
        """Without an `ending`, nobody is told."""
        if (condition := self._open_condition(key)) is None:
            return None
        problem = self._by_key[key]
        condition.ended, condition.ending = time, ending
        condition.is_quiet |= not ending or bool(condition.patience and condition.is_waiting)
        others = [each for each in problem.open if not each.is_quiet]
        if not others:
            problem.release()
            problem.urgent_since = math.inf
        lull = max(problem.flicker, problem.lull(condition) if others else 0.0)
        if lull and not condition.is_quiet:
            due = problem.tell_at  # bad news that waits must not wait longer for this
            is_pressed = any(each.is_waiting for each in others)
            problem.wait(condition, time, lull)
            problem.tell_at = min(problem.tell_at, due) if is_pressed else problem.tell_at
        self._note_news(time)
        if not problem.lead:
            self._forget_oldest()
        return problem

    def _forget_oldest(self) -> None:
        ended = [problem for problem in self.all.values() if not problem.lead]
        for problem in sorted(ended, key=self._has_news)[: max(0, len(ended) - MOST_ENDED)]:
            for key in list(problem.conditions):
                self._remove(key)

    def _note_news(self, time: float) -> None:
        self.revision += 1
        if not 0 <= time - self._last_news < GATHER:
            self._first_news = time
        self._last_news = time

    # Time

    def advance(self, wall: float, silences: Iterable[tuple[float, float]]) -> None:
        """`silences` has, for each stream that is not silent, when it was last heard and when it would be."""
        for problem in self.all.values():
            if problem.waiting_since > wall + HOUR:  # the clock was set back, or nothing waits
                problem.tell_at = wall if problem.tell_at < math.inf else math.inf
            if problem.tell_at <= wall:
                if (lead := problem.lead) and lead.what == "silent" and not lead.field:
                    silences = list(silences)
                    if _awaits_silences(problem, lead, silences, wall):
                        continue
                problem.release()
                problem.updates += 1
                self.revision += 1
            if problem.urgent_since < math.inf:
                self._remind(problem, wall)

    def _remind(self, problem: Problem, wall: float) -> None:
        if max(problem.urgent_since, problem.reminded_at) > wall + HOUR:  # the clock was set back
            problem.urgent_since = problem.reminded_at = wall
        if self._next_reminder(problem) <= wall:
            problem.reminded_at = wall
            problem.reminders += 1
            self.revision += 1

    def _next_reminder(self, problem: Problem) -> float:
        urgent = (each for each in problem.open if each.priority == "urgent" and not self.is_muted(each))
        settings = {self.gates[each.stream].settings.remind for each in urgent if each.stream in self.gates}
        times = () if problem.acknowledged else map(problem.next_reminder, settings)
        return min(times, default=math.inf)

    def next_due(self, wall: float) -> float:
        """The next time after `wall` at which time alone may bring a message."""
        times = [self._gathered_at]
        for problem in self.all.values():
            times.append(problem.tell_at)
            if problem.urgent_since < math.inf:
                times.append(self._next_reminder(problem))
        return min((time for time in times if time > wall), default=math.inf)

    @property
    def _gathered_at(self) -> float:
        return min(self._last_news + GATHER, self._first_news + LONGEST_GATHER)

    # Phones

    def is_gathering(self, wall: float) -> bool:
        return self._last_news <= wall < self._gathered_at

    def due(self, output: str) -> list[Problem]:
        """The problems that this output is to be told of now, the most urgent first."""
        due = [problem for problem in self.all.values() if self._is_due(problem, output)]
        return sorted(due, key=lambda problem: (not problem.lead, -PRIORITIES.index(problem.priority)))

    def _is_due(self, problem: Problem, output: str) -> bool:
        heard = [each for each in problem.conditions.values() if not self.is_muted(each)]
        if any(each.is_news(output) and not each.is_waiting for each in heard):
            return True
        is_reminded = problem.told_reminders.get(output, 0) == problem.reminders
        return not (is_reminded or problem.acknowledged) and any(
            each.is_open and not each.is_quiet for each in heard
        )

    def _has_news(self, problem: Problem) -> bool:
        return any(each.is_news(output) for each in problem.conditions.values() for output in self.outputs)

    def note_told(self, output: str, marks: Mapping[Key, int], reminders: Mapping[str, int]) -> None:
        self.revision += 1
        for key, mark in marks.items():
            if problem := self._by_key.get(key):
                problem.conditions[key].told[output] = mark
        for name in reminders.keys() & self.all.keys():
            self.all[name].told_reminders[output] = reminders[name]

    def pass_over(self, output: str, least: str) -> None:
        """Count as told what is below the output's `least` priority, as good news is, or is of itself."""
        for _, each in self.conditions():
            is_good_news = not each.is_open and each.last_told(output) > 0 and not each.is_waiting
            is_lesser = PRIORITIES.index("low" if is_good_news else each.priority) < PRIORITIES.index(least)
            if (is_lesser or each.key == (OUTPUTS, "", output)) and each.is_news(output):
                each.told[output] = each.mark
                self.revision += 1

    def copy_output(self, output: str, twin: str) -> None:
        self.outputs.add(twin)
        self.revision += 1
        for problem, condition in self.conditions():
            condition.told[twin] = condition.last_told(output)
            problem.told_reminders[twin] = problem.told_reminders.get(output, 0)

    def set_outputs(self, outputs: Set[str]) -> None:
        """One that comes as another goes takes its place. Any other that is new learns only what is open."""
        gone, new = sorted(self.outputs - outputs), outputs - self.outputs
        for key in self._by_key.keys() & {(OUTPUTS, "", output) for output in gone}:
            self._remove(key)
        for problem, condition in self.conditions():
            for output in new:
                if gone:
                    condition.told[output] = min((condition.last_told(each) for each in gone), key=abs)
                elif not condition.is_open:
                    condition.told[output] = condition.mark
                problem.told_reminders[output] = problem.reminders
            for output in gone:
                condition.told.pop(output, None)
                problem.told_reminders.pop(output, None)
        self.revision += bool(self.all) and self.outputs != outputs
        self.outputs = set(outputs)


def may_return(condition: Condition, time: float) -> bool:
    within = CHANGE_RETURNS_WITHIN if condition.what == "change" else RETURNS_WITHIN
    return condition.ended is not None and abs(time - condition.ended) < within


def _go_alike(old: Condition, new: Condition) -> bool:
    return bool(old.move and new.move and old.move.how == new.move.how)


def _awaits_silences(
    problem: Problem, lead: Condition, silences: Iterable[tuple[float, float]], wall: float
) -> bool:
    """Whether more streams have been quiet since before the first was missed, and will soon be missed too."""
    if not any(each.is_waiting for each in problem.open):
        return False
    until = lead.found + min(AWAITED_PACES * (lead.found - lead.began), LONGEST_AWAITED)
    return wall < until and any(heard <= lead.found and due <= until for heard, due in silences)
