"""Answers "is everything all right?" from the daemon's report and the history.

What is wrong is the daemon's list of open problems. The page judges no alert by itself.
"""

import contextlib
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

from agent.alerts.numbers import unit_of
from agent.errors import Failure
from agent.formats.times import from_text
from agent.store.history import reader
from agent.store.history.layout import storable
from agent.store.history.reader import Latest, PastAlert
from agent.web.site import Site
from agent.web.wording import sentence

# By the kind of alert. A problem of several kinds is named after the first that it has.
LABELS = {"limit": "Beyond a limit", "silent": "Silent", "change": "Changed"}
LATEST_OF_STREAM = 5  # alerts, among which those of its problem are sought


class Level(IntEnum):
    """The worst first."""

    BAD = 0
    WARN = 1
    UNKNOWN = 2
    LEARNING = 3
    GOOD = 4
    RETIRED = 5


@dataclass(frozen=True)
class Field:
    name: str
    unit: str
    value: float | None
    time: float | None
    limits: dict[str, float]  # by side
    broken: bool


@dataclass(frozen=True)
class OpenProblem:
    """An entry of the list that `icid-agent problems` prints."""

    id: str
    priority: str
    streams: list[str]  # for a problem of the agent itself, these may be no running streams
    since: float | None
    summary: str
    acknowledged: bool
    muted: bool
    kinds: list[str]
    alerts: list[str]  # ids, the leading one first

    @classmethod
    def of(cls, entry: Mapping[str, Any]) -> "OpenProblem":
        known = {name: entry[name] for name in cls.__annotations__}
        known["since"] = _moment(entry["since"])
        return cls(**known)

    @property
    def level(self) -> Level:
        return Level.BAD if self.priority == "urgent" else Level.WARN

    @property
    def label(self) -> str:
        return next((label for kind, label in LABELS.items() if kind in self.kinds), "Needs a look")

    @property
    def may_be_fine(self) -> bool:
        """Neither a limit nor a fault of the agent itself can be usual."""
        return bool(self.alerts) and "limit" not in self.kinds


@dataclass(frozen=True)
class Condition:
    level: Level
    label: str
    detail: str = ""
    problem: OpenProblem | None = None  # that tells more


@dataclass(frozen=True)
class StreamView:
    name: str
    condition: Condition
    fields: list[Field]  # those in trouble first
    last_heard: float | None
    muted_until: float | None
    watched: bool  # by a daemon that answers now
    called_fine: tuple[str, ...]  # ids


@dataclass(frozen=True)
class Overview:
    name: str
    down: str | None  # why there is no report
    problems: list[OpenProblem]  # the most urgent first
    warnings: list[str]  # about the agent's connections, outputs and disk
    streams: list[StreamView]  # trouble first

    def stream(self, name: str) -> StreamView | None:
        return next((each for each in self.streams if each.name == name), None)

    def problem(self, id: str) -> OpenProblem | None:
        return next((each for each in self.problems if each.id == id), None)

    @property
    def verdict(self) -> Condition:
        levels = [each.condition.level for each in self.streams if each.watched]
        troubled, learning = sum(level <= Level.WARN for level in levels), levels.count(Level.LEARNING)
        if self.down:
            detail = "What this page shows is from before."
            return Condition(Level.BAD, self.down, detail)
        if self.problems:
            count = len(self.problems)
            worst = min(each.level for each in self.problems)
            return Condition(worst, f"{count} open problem{'s' * (count != 1)}")
        if troubled:  # a port that has just gone is no problem until its silence has lasted
            label = "1 stream needs a look" if troubled == 1 else f"{troubled} streams need a look"
            return Condition(min(levels), label)
        if self.warnings:
            return Condition(Level.WARN, "The agent needs a look", "No stream reports trouble.")
        if not levels or Level.UNKNOWN in levels:
            return Condition(Level.UNKNOWN, "Waiting for readings", "Not every sensor has reported yet.")
        still = f", {learning} of them still learning what is usual" * bool(learning)
        return Condition(Level.GOOD, "Everything is all right", f"Watching {_streams(len(levels))}{still}.")


def _streams(count: int) -> str:
    return f"{count} stream{'s' * (count != 1)}"


def survey(site: Site) -> Overview:
    site.follow_config()
    report, down = dict[str, Any](), None
    try:
        report = site.report()
    except Failure as error:
        down = str(error)
    problems = [OpenProblem.of(entry) for entry in report.get("problems", ())]
    worst = {name: problem for problem in reversed(problems) for name in problem.streams}
    warnings = list(_warnings(report))
    stored: dict[str, dict[str, Latest]] = {}
    named: dict[str, list[str]] = {}
    try:
        stored = reader.streams(site.folder)
        named = {name: _fields_in(problem, site, name) for name, problem in worst.items()}
    except Failure as error:
        warnings.append(f"There are no charts: {error}.")
    live = report.get("streams", {})
    views = []
    for name in dict.fromkeys([*live, *stored] or (site.config.streams if down else ())):
        if name in live:
            cause = report.get("unheard", {}).get(name, "")
            condition = _condition(name, live[name], worst.get(name), cause)
        elif down:
            condition = Condition(Level.UNKNOWN, "Not known")
        else:
            condition = Condition(Level.RETIRED, "No longer watched")
        views.append(
            _view(site, name, condition, live.get(name, {}), stored.get(name, {}), named.get(name, []))
        )
    views.sort(key=lambda view: (view.condition.level, view.name.casefold()))
    return Overview(report.get("name", site.config.name), down, problems, warnings, views)


def _fields_in(problem: OpenProblem, site: Site, stream: str) -> list[str]:
    alerts = reader.alerts(site.folder, stream, routine=False, most=LATEST_OF_STREAM)
    own = [alert for alert in alerts if alert.message.get("problem") == problem.id]
    return [field for alert in own for field in named_fields(alert)]


def _warnings(report: Mapping[str, Any]) -> Iterator[str]:
    if offline := report.get("broker") and not report.get("online"):
        yield f"The broker at {report['broker']} is not connected."
    for output in report.get("outputs", ()):
        if output.get("problem") and not (offline and output["name"] == "mqtt"):
            waiting = f" Alerts waiting: {output['waiting']}." if output.get("waiting") else ""
            yield f"Alerts do not reach {output['name']}: {output['problem'].rstrip('.')}.{waiting}"
    if report.get("disk_error"):
        yield f"The agent cannot write to its disk: {report['disk_error']}."
    for pattern, why in (report.get("subscriptions_refused") or {}).items():
        yield f"The broker refused the subscription to {pattern}: {why}."
    for name, cause in (report.get("unheard") or {}).items():
        if name not in report["streams"]:  # a wildcard that has found nothing
            yield f"{name}: {cause}."


def _condition(name: str, live: Mapping[str, Any], problem: OpenProblem | None, cause: str) -> Condition:
    if live["state"] == "disconnected":
        return Condition(Level.BAD, "Disconnected", "Its port or its broker cannot be reached.", problem)
    if problem:
        return Condition(problem.level, problem.label, sentence(problem.summary, name), problem)
    # The list has a bound, so it may leave out some streams of a very large site.
    if broken := live.get("broken"):
        return Condition(Level.BAD, LABELS["limit"], f"Beyond its limit: {', '.join(broken)}.")
    if live["state"] == "silent":
        return Condition(Level.WARN, LABELS["silent"], cause or "It has stopped sending readings.")
    if not (live["samples"] or live.get("last_heard")):
        unread = "Its messages hold no reading that the agent can use." if live.get("rejected") else ""
        return Condition(Level.UNKNOWN, "No readings yet", unread or cause)
    if live["state"] == "learning":
        return Condition(Level.LEARNING, f"Learning, {live['progress']:.0%}")
    return Condition(Level.GOOD, "All right")


def named_fields(alert: PastAlert) -> list[str]:
    """The clearest first."""
    with contextlib.suppress(KeyError, TypeError):
        names = (name for each in alert.message["fields"] for name in (each["name"], each.get("partner")))
        return list(dict.fromkeys(filter(None, names)))
    return []


def _moment(value: str | float | None) -> float | None:
    return from_text(value) if isinstance(value, str) else value


def _view(
    site: Site,
    name: str,
    condition: Condition,
    live: Mapping[str, Any],
    stored: Mapping[str, Latest],
    named: list[str],
) -> StreamView:
    settings, heard = site.field_settings(name), _moment(live.get("last_heard"))
    latest = dict(stored)
    for field, value in (live.get("latest") or {}).items():
        if heard and value is not None and math.isfinite(value):
            latest[storable(field)] = Latest(heard, value)
    # Fields that are no longer watched come last.
    names = dict.fromkeys([*map(storable, live.get("fields", ())), *latest, *settings])
    broken, fields = set(map(storable, live.get("broken", ()))), []
    for field in names:
        own, last = settings.get(field), latest.get(field)
        limits = live["limits"].get(field, {}) if "limits" in live else vars(own) if own else {}
        sides = {side: limits[side] for side in ("above", "below") if limits.get(side) is not None}
        value, when = (last.value, last.time) if last else (None, None)
        fields.append(Field(field, unit_of(field, own), value, when, sides, field in broken))
    fields.sort(key=lambda field: (not field.broken, field.name not in named))
    heard = heard or max((each.time for each in stored.values()), default=None)
    return StreamView(
        name,
        condition,
        fields,
        heard,
        _moment(live.get("muted_until")),
        bool(live),
        tuple(live.get("called_fine", ())),
    )
