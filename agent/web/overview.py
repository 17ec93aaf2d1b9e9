"""Answers "is everything all right?" from the daemon's report and the history."""

import contextlib
import math
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

from agent.alerts.numbers import unit_of
from agent.errors import Failure
from agent.formats.times import from_text
from agent.store.history import reader
from agent.store.history.layout import DAY, HOUR, storable
from agent.store.history.reader import Latest, PastAlert
from agent.web.site import Site
from agent.web.wording import sentence

RECENT = DAY  # how long a change counts as trouble
STILL = 2 * HOUR  # how far back the hour may lie that shows a fault to last
MOST_RECENT, MOST_NAMED = 500, 3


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
class Condition:
    level: Level
    label: str
    detail: str = ""
    alert: PastAlert | None = None  # that tells more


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
    problems: list[str]  # of the agent itself
    streams: list[StreamView]  # trouble first

    @property
    def verdict(self) -> Condition:
        levels = [each.condition.level for each in self.streams if each.watched]
        troubled, learning = sum(level <= Level.WARN for level in levels), levels.count(Level.LEARNING)
        if self.down:
            detail = "What this page shows is from before."
            return Condition(Level.BAD, self.down, detail)
        if troubled:
            label = "1 stream needs a look" if troubled == 1 else f"{troubled} streams need a look"
            named = [f"{each.name}: {each.condition.label.lower()}" for each in self.streams[:troubled]]
            more = f"; and {troubled - MOST_NAMED} more" * (troubled > MOST_NAMED)
            return Condition(min(levels), label, f"{'; '.join(named[:MOST_NAMED])}{more}.")
        if self.problems:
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
    problems = list(_problems(report))
    stored: dict[str, dict[str, Latest]] = {}
    recent: dict[str, list[PastAlert]] = {}
    try:
        stored = reader.streams(site.folder)
        for alert in reader.alerts(site.folder, None, time.time() - RECENT, routine=False, most=MOST_RECENT):
            recent.setdefault(alert.stream, []).append(alert)
        for alert in _lasting_changes(site, report):
            recent.setdefault(alert.stream, []).append(alert)
    except Failure as error:
        problems.append(f"There are no charts: {error}.")
    live = report.get("streams", {})
    views = []
    for name in dict.fromkeys([*live, *stored] or (site.config.streams if down else ())):
        if name in live:
            told = [alert for alert in recent.get(name, ()) if alert.held != "routine"]
            condition = _condition(name, live[name], told, report.get("unheard", {}).get(name, ""))
        elif down:
            condition = Condition(Level.UNKNOWN, "Not known")
        else:
            condition = Condition(Level.RETIRED, "No longer watched")
        views.append(_view(site, name, condition, live.get(name, {}), stored.get(name, {})))
    views.sort(key=lambda view: (view.condition.level, view.name.casefold()))
    return Overview(report.get("name", site.config.name), down, problems, views)


def _lasting_changes(site: Site, report: Mapping[str, Any]) -> Iterator[PastAlert]:
    """A fault alerts once. It stays trouble for as long as its field is outside the usual range."""
    for name, fields in reader.outside_usual(site.folder, time.time() - STILL).items():
        if (report.get("streams", {}).get(name) or {}).get("last_alert"):
            for alert in reader.alerts(site.folder, name, routine=False, most=MOST_NAMED):
                if alert.message.get("kind") == "change" and set(named_fields(alert)) & set(fields):
                    yield alert


def _problems(report: Mapping[str, Any]) -> Iterator[str]:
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


def _condition(name: str, live: Mapping[str, Any], alerts: list[PastAlert], cause: str) -> Condition:
    def told(level: Level, label: str, kind: str, otherwise: str) -> Condition:
        for alert in alerts:
            about = kind != "limit" or set(named_fields(alert)) & set(map(storable, live["broken"]))
            if alert.message.get("kind") == kind and about:
                return Condition(level, label, sentence(alert.message.get("summary"), name), alert)
        return Condition(level, label, otherwise)

    if live["state"] == "disconnected":
        return Condition(Level.BAD, "Disconnected", "Its port or its broker cannot be reached.")
    if live["state"] == "silent":
        return told(Level.BAD, "Silent", "silent", cause or "It has stopped sending readings.")
    if broken := live.get("broken"):
        return told(Level.BAD, "Beyond a limit", "limit", f"Beyond its limit: {', '.join(broken)}.")
    changes = [alert for alert in alerts if alert.message.get("kind") == "change" and not alert.held]
    if alert := next((each for each in changes if each.id not in live.get("called_fine", ())), None):
        return Condition(Level.WARN, "Changed", sentence(alert.message.get("summary"), name), alert)
    last = live.get("last_alert") or {}  # which is there without a history too
    if not changes and last.get("kind") == "change" and (_moment(last["time"]) or 0) > time.time() - RECENT:
        return Condition(Level.WARN, "Changed", sentence(last["summary"], name))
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
    site: Site, name: str, condition: Condition, live: Mapping[str, Any], stored: Mapping[str, Latest]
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
    named = named_fields(condition.alert) if condition.alert else []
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
