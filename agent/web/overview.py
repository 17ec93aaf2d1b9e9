"""Answers "is everything all right?" from the daemon's report and the history.

What is wrong is the daemon's list of open problems. The page judges no alert by itself.
"""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

from agent.config import StreamSettings
from agent.errors import Failure
from agent.store.history import reader
from agent.store.history.reader import Latest, PastAlert
from agent.web.fields import Field, fields_of, moment
from agent.web.search import folded
from agent.web.site import Site, settings_of
from agent.web.wording import sentence

# By the kind of alert. A problem of several kinds is named after the first that it has.
LABELS = {"limit": "Beyond a limit", "silent": "Silent", "change": "Changed"}
NEVER_HEARD = "Never heard from"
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
        known["since"] = moment(entry["since"])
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
    fields: list[Field]  # the one that matters most first
    last_heard: float | None
    muted_until: float | None
    watched: bool  # by a daemon that answers now
    called_fine: tuple[str, ...]  # ids
    left_out: Mapping[str, str]  # fields, each with the reason
    unreadable: Mapping[str, str]  # entities that it has announced, likewise
    is_current: bool  # whether its last readings can be taken to hold still


@dataclass(frozen=True)
class Overview:
    name: str
    down: str | None  # why there is no report
    problems: list[OpenProblem]  # the most urgent first
    warnings: list[str]  # about the agent's connections, outputs and disk
    streams: list[StreamView]  # trouble first
    unwatched: Mapping[str, str]  # devices and topics that have no stream, each with the reason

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
        if (unheard := levels.count(Level.UNKNOWN)) == len(levels):
            return Condition(Level.UNKNOWN, "Waiting for readings", "No sensor is reporting.")
        if unheard:
            detail = f"No readings are coming from {unheard} of {_streams(len(levels))}."
            return Condition(Level.UNKNOWN, "No open problems", detail)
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
    changed: dict[str, list[str]] = {}
    try:
        stored = reader.streams(site.folder)
        changed = {name: _changed_fields(problem, site, name) for name, problem in worst.items()}
    except Failure as error:
        warnings.append(f"There are no charts: {error}.")
    known = site.config.streams | (site.discovered() if down else {})
    reports = report.get("streams", {})
    views = []
    for name in dict.fromkeys([*reports, *stored, *(_without_children(known, stored) if down else ())]):
        live, past, settings = reports.get(name, {}), stored.get(name, {}), settings_of(name, known)
        troubled = [*changed.get(name, ()), *live.get("stopped", ())]
        fields = fields_of(live, past, settings.fields if settings else {}, troubled)
        heard = moment(live.get("last_heard")) or max((each.time for each in past.values()), default=None)
        if live:
            cause = report.get("unheard", {}).get(name, "")
            condition = _condition(name, live, fields, bool(heard), worst.get(name), cause)
        elif down and (settings or not known):  # without a config, any stream may be a watched one
            condition = Condition(Level.UNKNOWN, "Not known")
        else:
            condition = Condition(Level.RETIRED, "No longer watched")
        views.append(_view(name, condition, fields, heard, live, settings))
    views.sort(key=_order)
    name = report.get("name", site.config.name)
    return Overview(name, down, problems, warnings, views, report.get("unwatched") or {})


def _without_children(known: Mapping[str, StreamSettings], stored: Mapping[str, object]) -> list[str]:
    """A wildcard is listed only until it has found a stream."""
    parents = {name.partition(".")[0] for name in stored if name not in known}
    return [name for name in known if name not in parents]


def _order(view: StreamView) -> tuple[Level, bool, str]:
    """Learning is no trouble, so it does not disturb the alphabet."""
    level, problem = view.condition.level, view.condition.problem
    is_slight = problem is not None and problem.priority == "low"
    return Level.GOOD if level == Level.LEARNING else level, is_slight, folded(view.name)


def _changed_fields(problem: OpenProblem, site: Site, stream: str) -> list[str]:
    if "change" not in problem.kinds:
        return []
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


def _condition(
    name: str,
    live: Mapping[str, Any],
    fields: list[Field],
    was_heard: bool,
    problem: OpenProblem | None,
    cause: str,
) -> Condition:
    broken = [field for field in fields if field.broken]
    has_spoken = was_heard or live["samples"] or live.get("rejected")
    silent = "Offline" if live.get("offline") else LABELS["silent"] if has_spoken else NEVER_HEARD
    if live["state"] == "disconnected":
        return Condition(Level.BAD, "Disconnected", "Its port or its broker cannot be reached.", problem)
    if problem:
        label = problem.label
        if label == LABELS["limit"] and broken:
            label = _broken_label(broken[0])
        elif label == LABELS["silent"]:
            label = silent
        return Condition(problem.level, label, sentence(problem.summary, name), problem)
    # The list has a bound, so it may leave out some streams of a very large site.
    if broken:
        level = Level.WARN if broken[0].is_battery else Level.BAD
        detail = f"Beyond its limit: {', '.join(field.name for field in broken)}."
        return Condition(level, _broken_label(broken[0]), detail)
    if live["state"] == "silent":
        return Condition(Level.WARN, silent, cause or "It is not sending readings.")
    if live.get("offline"):  # not yet for longer than a restart takes, or than is its habit
        return Condition(Level.UNKNOWN, silent, "It, or its bridge, says that it is offline.")
    if not has_spoken:
        return Condition(Level.UNKNOWN, NEVER_HEARD, cause or "It has sent no reading yet.")
    if not (was_heard or live["samples"]):
        detail = "Its messages hold no reading that the agent can use."
        return Condition(Level.UNKNOWN, "No readings yet", detail)
    if live["state"] == "learning" and (not fields or any(field.kind.is_learned for field in fields)):
        return Condition(Level.LEARNING, f"Learning, {live['progress']:.0%}")
    return Condition(Level.GOOD, "All right")


def _broken_label(field: Field) -> str:
    if field.is_battery:
        return "Battery low"
    if field.kind.is_alarm:
        return "Alarm"
    return "Needs a look" if field.kind.words else LABELS["limit"]


def named_fields(alert: PastAlert) -> list[str]:
    """The clearest first."""
    with contextlib.suppress(KeyError, TypeError):
        names = (name for each in alert.message["fields"] for name in (each["name"], each.get("partner")))
        return list(dict.fromkeys(filter(None, names)))
    return []


def _view(
    name: str,
    condition: Condition,
    fields: list[Field],
    heard: float | None,
    live: Mapping[str, Any],
    settings: StreamSettings | None,
) -> StreamView:
    # A discovered device's settings have these too, for when the agent is stopped.
    left_out, unreadable = (live.get(key) or getattr(settings, key, {}) for key in ("left_out", "unreadable"))
    return StreamView(
        name,
        condition,
        fields,
        heard,
        moment(live.get("muted_until")),
        bool(live),
        tuple(live.get("called_fine", ())),
        left_out,
        unreadable,
        is_current=live.get("state") in ("watching", "learning") and not live.get("offline"),
    )
