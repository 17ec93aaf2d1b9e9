"""Findings become alerts and conditions here, which are kept in step with checks, answers and the disk."""

import hashlib
from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from dataclasses import replace
from typing import Any

from agent.alerts.alert import GOOD_NEWS, SHORT_ID, Alert, from_message, owners_words, priority_of, to_message
from agent.alerts.numbers import reading
from agent.alerts.words import spoken, state_of
from agent.checks.findings import Finding
from agent.checks.missing import MissingFields
from agent.checks.spells import beyond
from agent.device_classes import BATTERIES
from agent.events import Held
from agent.problems.ledger import Ledger, may_return
from agent.problems.problem import Condition, Key, Problem

UNSAVED_ALERTS = 4  # of each stream
# A limit is broken clearly worse at twice the distance, if that adds this share of the limit itself.
CLEARLY_WORSE = 0.25
# Wi-Fi devices drop out for minutes. Phones hear of one that is still offline after so many seconds more.
DROPOUT = 1000.0


class Problems(Ledger):
    def __init__(self) -> None:
        super().__init__()
        self.mutes: dict[str, float] = {}  # until when, by a name in the config or "", for streams to come
        self._unsaved: dict[str, list[Alert]] = {}  # by stream: those sent since its checkpoint

    # What checks find

    def take(self, stream: str, finding: Finding) -> Alert | Held | None:
        gate, time = self.gates[stream], finding.now if finding.time is None else finding.time
        if finding.kind in ("over", "again", "settled"):
            self._follow_change(gate.alert(finding) if finding.moves else None, stream, finding, time)
            return None
        verdict = gate.judge(finding, self._is_open(stream, finding))
        alert = verdict.alert if isinstance(verdict, Held) else verdict
        if alert.kind in GOOD_NEWS:
            alert = replace(alert, problem=self._end_all(alert, time) or alert.problem)
        elif alert.kind != "change" or (alert is verdict and alert.unusual):
            alert = self._begin_all(alert, time)
        if isinstance(verdict, Held):
            return Held(alert, verdict.why)
        self._unsaved[stream] = [*self._unsaved.get(stream, ()), alert][-UNSAVED_ALERTS:]
        self._note_news(time)
        return alert

    def _is_open(self, stream: str, finding: Finding) -> bool:
        return all(self._open_condition((stream, *each)) for each in finding.conditions)

    def _begin_all(self, alert: Alert, time: float) -> Alert:
        """The alert with its problem's id. Its conditions stay together."""
        began = time if alert.start.time is None else min(alert.start.time, time)
        problem, settings = None, self.gates[alert.stream].settings
        for field, what in alert.conditions:
            priority = priority_of(alert.kind, settings, filter(None, [field]))
            new = Condition(alert.stream, field, what, priority, alert.sentence, began, time, alert)
            new.words = owners_words(alert.kind, settings, [field])
            its_class = settings.of_field(field).class_
            is_dropout = alert.offline == "" and priority != "urgent"
            new.patience = DROPOUT if is_dropout else 0.0
            if state := state_of(alert.stream, alert, its_class):
                new.state, new.is_battery = (
                    f"{state[0]} was {state[1].partition(',')[0]}",
                    its_class in BATTERIES,
                )
            problem = self._begin(new, problem, alert.problem)
        if problem:
            alert = replace(alert, problem=problem.id)
            for each in alert.conditions:
                self._by_key[alert.stream, *each].conditions[alert.stream, *each].alert = alert
        return alert

    def _end_all(self, alert: Alert, time: float) -> str | None:
        ended = [self._end((alert.stream, *each), time, alert.sentence) for each in alert.conditions]
        return next((problem.id for problem in ended if problem), None)

    def _follow_change(self, alert: Alert | None, stream: str, finding: Finding, time: float) -> None:
        """Only a change that was sent has a condition."""
        key = stream, finding.conditions[0][0], "change"
        if not (problem := self._by_key.get(key)):
            return
        condition = problem.conditions[key]
        if finding.kind == "over":
            lasted = "" if finding.time is None else f", after {spoken(time - condition.began)}"
            self._end(key, time, f"{condition.field} is back to usual{lasted}.")
            # That the weather has passed is no news.
            condition.is_quiet |= self.gates[stream].settings.of_field(condition.field).class_ == "ambient"
        elif finding.kind == "settled":
            self._end(key, time, "")
        elif alert and condition.ending and not condition.is_open:
            began = alert.start.time or time
            alert = replace(alert, kind="change", id=condition.alert.id if condition.alert else alert.id)
            self._note_news(time)
            self._renew(
                problem,
                condition,
                replace(condition, text=alert.sentence, alert=alert, began=began, found=time),
            )

    def set_trouble(self, key: Key, sentence: str | None, wall: float, ending: str = "") -> None:
        """For what is wrong with the agent itself, and has no alert. None says that it is over."""
        if sentence is None:
            self._end(key, wall, ending)
        elif not self._open_condition(key):
            new_id = hashlib.sha256(ascii((key, wall)).encode()).hexdigest()[:SHORT_ID]
            self._begin(Condition(*key, "normal", sentence, wall, wall), None, new_id)

    def note_missing(self, by_name: Mapping[str, MissingFields], now: float, wall: float) -> None:
        """A limit on a field that never comes is a problem until it does."""
        for name, missing in by_name.items():
            for field, sentence in missing.unwatched_limits(now).items() if missing.missing else ():
                self.set_trouble((name, field, "missing"), sentence, wall)
        for _, condition in self.conditions():
            if condition.what == "missing" and condition.is_open:
                own, field = by_name.get(condition.stream), condition.field
                is_limited = bool(own and field in own.settings.limits)
                if not (own and is_limited and field in own.missing):
                    ending = f"{field} has appeared, so its limit is watched." * is_limited
                    self.set_trouble(condition.key, None, wall, ending)

    # Keeping in step with the checks

    def findings_of(self, stream: str) -> list[Finding]:
        """The stream's open conditions, each as a finding of its own."""
        found: list[Finding] = []
        for (name, field, what), problem in self._by_key.items():
            condition = problem.conditions[name, field, what]
            if name == stream and condition.is_open and (alert := condition.alert):
                if what == "silent":
                    found.append(replace(alert, fields=(field,) if field else ()))
                elif move := condition.move:
                    found.append(replace(alert, moves=(move,), departures=()))
        return found

    def adopt(self, stream: str, wrong: Iterable[Finding], wall: float, is_told: bool) -> None:
        """Conditions that a release without problems has found."""
        for finding in wrong:
            self._begin_all(self.gates[stream].alert(finding), wall)
            for field, what in finding.conditions if is_told else ():
                condition = self._by_key[stream, field, what].conditions[stream, field, what]
                condition.told[""] = condition.mark

    def end_others(self, wrong: Mapping[str, Sequence[Finding]], wall: float, say_so: bool) -> None:
        """End the limits and silences of these streams that their checks no longer have."""
        kept = {(name, *each) for name, some in wrong.items() for found in some for each in found.conditions}
        for _, condition in self.conditions():
            is_checked = condition.is_limit or condition.what == "silent"
            if condition.stream in wrong and is_checked and condition.key not in kept:
                self._end(condition.key, wall, f"{condition.field or 'It'} is all right again." * say_so)

    def rename(self, names: Mapping[str, str]) -> None:
        """Streams go on under new names, given by the old."""
        for _, condition in self.conditions():
            if condition.stream in names.values() and condition.stream not in names:  # an earlier bearer's
                self._remove(condition.key)
        for problem in self.all.values():
            for condition in problem.conditions.values():
                if new := names.get(old := condition.stream):
                    condition.stream = new
                    condition.alert = condition.alert and replace(condition.alert, stream=new)
                    for text in ("text", "ending", "current", "state"):
                        if (said := getattr(condition, text)).startswith(f"{old} "):
                            setattr(condition, text, new + said.removeprefix(old))
            problem.conditions = {each.key: each for each in problem.conditions.values()}
        self._by_key = {key: problem for problem in self.all.values() for key in problem.conditions}
        self.revision += 1

    def keep_only(self, streams: Set[str], wall: float) -> None:
        """What is no longer watched is no longer wrong."""
        self.gates = {name: gate for name, gate in self.gates.items() if name in streams}
        self._unsaved = {name: alerts for name, alerts in self._unsaved.items() if name in streams}
        for _, condition in self.conditions():
            gate = self.gates.get(condition.stream)
            named = gate.settings.named_fields if gate else ()
            if not condition.alert:
                continue
            if not gate or (named and condition.field and condition.field not in named):
                self._end(condition.key, wall, "")
            elif condition.is_open:
                fields = filter(None, [condition.field])
                condition.priority = priority_of(condition.alert.kind, gate.settings, fields)
                if condition.priority == "urgent":
                    problem = self._by_key[condition.key]
                    problem.urgent_since = min(problem.urgent_since, wall)

    def refresh(self, stream: str, wrong: Iterable[Finding], latest: Mapping[str, float]) -> None:
        """Note how a stream's conditions stand now."""
        for finding in wrong:
            sentence = self.gates[stream].alert(finding).sentence
            for each in finding.conditions:
                if condition := self._open_condition((stream, *each)):
                    condition.current = sentence
        settings = self.gates[stream].settings
        for field, value in latest.items():
            if problem := self._by_key.get((stream, field, "change")):
                condition = problem.conditions[stream, field, "change"]
                departures = condition.alert.departures if condition.alert else ()
                if not any(each.counter for each in departures):  # whose reading is a total
                    condition.reading = reading(value, condition.unit, settings.of_field(field))

    # Answers

    def find(self, typed: str) -> list[Problem]:
        """Those whose id starts so, or that of one of their alerts."""
        return [
            problem
            for problem in self.all.values()
            if problem.id.startswith(typed)
            or any(each.alert and each.alert.id.startswith(typed) for each in problem.conditions.values())
        ]

    def acknowledge(self, problem: Problem) -> None:
        problem.acknowledged = True
        for condition in problem.open:
            condition.known_excess = None
        self.revision += 1

    def recheck_acknowledged(self, reading_of: Callable[[str, str], float | None], wall: float) -> None:
        """The owner knows of a freezer at -5, and not at +5. `reading_of` takes a stream and a field."""
        for problem in (each for each in self.all.values() if each.acknowledged):
            for each in problem.open:
                limit = each.alert.limit if each.alert and not each.state else None
                if not limit or (value := reading_of(each.stream, each.field)) is None:
                    continue
                excess, known = beyond(limit, value), each.known_excess
                if known is None:
                    first_excess = beyond(limit, each.move.after.median) if each.move else 0.0
                    each.known_excess = max(excess, first_excess)
                    self.revision += 1
                elif excess > known + max(known, CLEARLY_WORSE * abs(limit.value)):
                    each.revision += 1
                    each.known_excess = None
                    self._note_worse(problem, each, wall)
                    self._note_news(wall)

    def mute_group(self, group: str, until: float | None, wall: float) -> bool:
        """Or end its mute, for None. Returns whether it was muted. The group "" holds all others."""
        was_muted = self.mutes.get(group, 0.0) > wall
        self.mutes = {name: each for name, each in self.mutes.items() if group not in ("", name)}
        if until:
            self.mutes[group] = until
        self.revision += 1
        return was_muted

    def note_fine(self, alert: Alert, wall: float) -> None:
        """A change that is usual is over. A sensor that may be silent for longer is silent all the same."""
        for problem, condition in self.conditions():
            if condition.stream == alert.stream and condition.alert and condition.is_open:
                if alert.kind == "change" and (condition.field, condition.what) in alert.conditions:
                    self._end(condition.key, wall, "")
                elif condition.alert.id == alert.id:
                    self.acknowledge(problem)

    def undo_fine(self, alert: Alert) -> None:
        for problem, condition in self.conditions():
            if condition.alert and condition.alert.id == alert.id and not condition.ending:
                problem.acknowledged = False
                condition.ended, condition.is_quiet = None, self._is_beside_limit(condition)
                self.revision += 1

    # Storing

    def unsaved_alerts(self, stream: str) -> list[Alert]:
        return self._unsaved.get(stream, [])

    def note_checkpoint(self, stream: str) -> None:
        self.revision += self._unsaved.pop(stream, None) is not None

    def export(self, wall: float) -> dict[str, Any]:
        """Without the problems that have ended, been told, and cannot return."""
        kept = [
            problem
            for problem in self.all.values()
            if self._has_news(problem)
            or any(each.is_open or may_return(each, wall) for each in problem.conditions.values())
        ]
        return {
            "problems": [problem.export() for problem in kept],
            "outputs": sorted(self.outputs),
            "mutes": {name: until for name, until in self.mutes.items() if until > wall},
            "unsaved": [to_message(alert) for alerts in self._unsaved.values() for alert in alerts],
        }

    def restore(self, facts: Mapping[str, Any]) -> None:
        """Raises KeyError, TypeError or ValueError, and takes nothing, if they are damaged."""
        problems = [Problem.restored(each) for each in facts["problems"]]
        unsaved = [from_message(each) for each in facts["unsaved"]]
        mutes = {str(name): float(until) for name, until in dict(facts["mutes"]).items()}
        self.outputs, self.mutes = set(map(str, facts["outputs"])), mutes
        self.all = {problem.id: problem for problem in problems}
        self._by_key = {key: problem for problem in problems for key in problem.conditions}
        for alert in unsaved:
            self._unsaved.setdefault(alert.stream, []).append(alert)
