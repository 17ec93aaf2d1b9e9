"""The page's addresses, and what each shows or does."""

import contextlib
import secrets
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from flask import Flask, abort, redirect, render_template, request, url_for
from markupsafe import Markup
from werkzeug import Response
from werkzeug.exceptions import HTTPException

from agent import __version__
from agent.alerts.numbers import spaced
from agent.errors import Failure, UserError
from agent.logs import printable
from agent.store.history import reader
from agent.store.history.layout import DAY, HOUR
from agent.store.history.reader import PastAlert
from agent.web import charts, search, wording
from agent.web.chart import is_good_news
from agent.web.guard import Guard, add_headers
from agent.web.overview import Level, OpenProblem, Overview, StreamView, survey
from agent.web.site import Site

SPANS = {"hour": HOUR, "day": DAY, "week": 7 * DAY, "month": 30 * DAY, "year": 365 * DAY}
MUTES = {"1h": "1 hour", "8h": "8 hours", "1d": "1 day", "7d": "1 week"}
FURTHEST = 5 * 366 * DAY
# What one page holds, so that its time and weight have a bound.
STREAMS_A_PAGE, FIELDS_A_PAGE, ALERTS_A_PAGE, LATEST_ALERTS = 60, 6, 15, 6
PROBLEMS_A_PAGE = 20
MOST_ALERTS = 2000
NOTICE_SECONDS, MOST_NOTICES = 60, 50

T = TypeVar("T")


@dataclass(frozen=True)
class Paged(Generic[T]):
    """The part of a list that the address asks for under `key`."""

    key: str
    items: Sequence[T]
    number: int
    first: int
    total: int


def _paged(key: str, items: Sequence[T], size: int) -> Paged[T]:
    number = max(0, min(request.args.get(key, 0, int), (len(items) - 1) // size))
    return Paged(key, items[number * size : (number + 1) * size], number, number * size, len(items))


@dataclass(frozen=True)
class Notice:
    """What came of an answer. It is kept here and not in the address, where anyone could word it."""

    key: str
    time: float
    text: str
    ok: bool
    undo: str = ""  # the id that was called fine


class Pages:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._notices: deque[Notice] = deque(maxlen=MOST_NOTICES)

    def _notice(self) -> Notice | None:
        key = request.args.get("said")
        oldest = time.monotonic() - NOTICE_SECONDS
        return next((each for each in self._notices.copy() if each.key == key and each.time > oldest), None)

    def _render(self, template: str, **values: object) -> str:
        return render_template(template, notice=self._notice(), now=time.time(), site=self._site, **values)

    def front(self) -> str:
        overview = survey(self._site)
        folder = self._site.folder
        query = request.args.get("q", "")[: search.LONGEST_QUERY].strip()
        watched = [each for each in overview.streams if each.condition.level != Level.RETIRED]
        streams = _paged("page", [each for each in watched if _is_found(each, query)], STREAMS_A_PAGE)
        small, latest = {}, []
        with contextlib.suppress(Failure):  # which the overview names
            latest = [] if query else reader.alerts(folder, routine=False, most=LATEST_ALERTS)
            small = charts.small_charts(folder, streams.items)
        return self._render(
            "front.html",
            overview=overview,
            problems=_paged("problems", overview.problems, PROBLEMS_A_PAGE),
            query=query,
            streams=streams,
            watched=len(watched),
            unwatched=len(_unwatched(overview)),
            charts=small,
            alerts=latest,
        )

    def unwatched(self) -> str:
        overview = survey(self._site)
        entries = _paged("page", _unwatched(overview), STREAMS_A_PAGE)
        return self._render("unwatched.html", overview=overview, entries=entries)

    def stream(self, name: str) -> str:
        overview = survey(self._site)
        folder = self._site.folder
        if (stream := overview.stream(name)) is None:
            abort(404, "There is no stream of that name.")
        if (span := request.args.get("span") or charts.first_span(folder, stream)) not in SPANS:
            abort(404, f"There is no such span. Choose from {', '.join(SPANS)}.")
        back = max(0, min(request.args.get("back", 0, int), FURTHEST // SPANS[span]))
        stop = time.time() - back * SPANS[span]
        start = stop - SPANS[span]
        fields = _paged("fields", stream.fields, FIELDS_A_PAGE)
        alerts, drawn = [], []
        with contextlib.suppress(Failure):  # which the overview names
            alerts = reader.alerts(folder, name, start, stop, routine=False, most=MOST_ALERTS)
            drawn = [(f, charts.span_chart(folder, name, f, start, stop, alerts)) for f in fields.items]
        return self._render(
            "stream.html",
            overview=overview,
            stream=stream,
            fields=fields,
            charts=drawn,
            span=span,
            back=back,
            start=start,
            stop=stop,
            alerts=_paged("alerts", alerts, ALERTS_A_PAGE),
        )

    def alert(self, id: str) -> str:
        return self._past(survey(self._site), self._only_alert(id))

    def _only_alert(self, id: str) -> PastAlert:
        found = reader.alerts(self._site.folder, prefix=id, most=2)
        if len(found) != 1:
            abort(404, "The history has no alert with that id.")
        return found[0]

    def _past(self, overview: Overview, alert: PastAlert, **values: object) -> str:
        stream = overview.stream(alert.stream)
        return self._render(
            "alert.html",
            overview=overview,
            stream=stream,
            alert=alert,
            problem=overview.problem(alert.message.get("problem", "")),
            began=charts.began(alert),
            charts=charts.alert_charts(self._site.folder, alert, stream.fields if stream else ()),
            **values,
        )

    def problem(self, id: str) -> str | tuple[str, int]:
        overview, folder = survey(self._site), self._site.folder
        if problem := overview.problem(id):
            return self._open_problem(overview, problem)
        if len(found := reader.alerts(folder, prefix=id, most=2)) != 1:
            # An answer may just have ended it, and its notice must still be shown.
            return self._render("gone.html", overview=overview), 200 if self._notice() else 404
        first = found[0]
        if problem := overview.problem(first.message.get("problem", "")):  # which that alert has joined
            return self._open_problem(overview, problem)
        since = reader.alerts(folder, None, first.time, routine=False, most=MOST_ALERTS)
        later = [each for each in since if each.message.get("problem") == id and each.id != first.id]
        fine = {each for stream in overview.streams for each in stream.called_fine}
        was_fine = any(each.id in fine for each in (first, *later))
        return self._past(overview, first, over=id, later=later[:ALERTS_A_PAGE], was_fine=was_fine)

    def _open_problem(self, overview: Overview, problem: OpenProblem) -> str:
        folder, drawn = self._site.folder, []
        streams = [each for name in problem.streams if (each := overview.stream(name)) and each.watched]
        with contextlib.suppress(Failure):  # which the overview names
            for alert in reader.alerts(folder, prefix=problem.alerts[0], most=1) if problem.alerts else ():
                stream = overview.stream(alert.stream)
                views = charts.alert_charts(folder, alert, stream.fields if stream else ())
                drawn = [(alert.stream, *each) for each in charts.leading_first(alert, views)]
        return self._render(
            "problem.html",
            overview=overview,
            problem=problem,
            streams=streams,
            charts=drawn,
            was_fine=any(id in stream.called_fine for stream in streams for id in problem.alerts),
        )

    def confirm(self, id: str) -> str:
        """Asks whether a problem or an alert was really fine. Only its form says so to the agent."""
        overview = survey(self._site)
        if problem := overview.problem(id):
            summary, may_be_fine = problem.summary, problem.may_be_fine
        else:
            alert = self._only_alert(id)
            id, summary, may_be_fine = alert.id, alert.message.get("summary", ""), _may_be_fine(alert)
        return self._render(
            "confirm.html",
            overview=overview,
            id=id,
            problem=problem,
            summary=summary,
            may_be_fine=may_be_fine,
        )

    def answer(self, command: str) -> Response:
        form = request.form
        if command in ("mute", "unmute"):
            duration = {"duration": form["duration"]} if command == "mute" else {}
            requests = [{"stream": name} | duration for name in form.getlist("stream") or abort(400)]
        else:
            requests = [{"id": form["id"]}]
        if form.get("problem"):
            page = url_for("problem", id=form["problem"])
        elif form.get("id"):
            page = url_for("alert", id=form["id"])
        else:
            page = url_for("stream", name=form["stream"])
        text, ok = self._carry_out(command, requests)
        undo = form["id"] if ok and command == "fine" else ""
        notice = Notice(secrets.token_hex(8), time.monotonic(), text, ok, undo)
        self._notices.append(notice)
        return redirect(f"{page}?said={notice.key}", 303)

    def _carry_out(self, command: str, requests: Sequence[dict[str, str]]) -> tuple[str, bool]:
        """What came of them, and whether all were carried out. It stops at the first that is not."""
        said: list[str] = []
        for each in requests:
            try:
                said.append(wording.in_local_time(self._site.answer({"command": command} | each)))
            except (UserError, Failure) as error:
                done = f"That was done for {len(said)} of {len(requests)} streams. " * bool(said)
                return f"{done}{error}", False
        return said[0] + f". The same for {len(said) - 1} more." * (len(said) > 1), True


def _is_found(stream: StreamView, query: str) -> bool:
    return search.matches(query, " ".join([stream.name, *(field.name for field in stream.fields)]))


def _unwatched(overview: Overview) -> list[tuple[str, str | None]]:
    """Names with the reason, which is None for those that only the history knows."""
    retired = [(each.name, None) for each in overview.streams if each.condition.level == Level.RETIRED]
    return [*overview.unwatched.items(), *retired]


def _may_be_fine(alert: PastAlert) -> bool:
    return alert.message.get("kind") in ("change", "silent", "resumed")


def _with(**changes: object) -> str:
    """This page's address, with some of its choices changed."""
    kept = {key: request.args.get(key) for key in ("span", "back", "fields", "q")}
    values: dict[str, Any] = {key: value for key, value in (kept | changes).items() if value}
    return url_for(str(request.endpoint), **(request.view_args or {}), **values)


def _as_text(value: object) -> object:
    """Jinja escapes markup. This spells out what is left: control characters and lone surrogates."""
    return printable(value) if isinstance(value, str) and not isinstance(value, Markup) else value


def create_app(site: Site, guard: Guard) -> Flask:
    app = Flask(__name__)
    app.url_map.merge_slashes = False  # its redirect would lead to the Host that a proxy has sent
    pages = Pages(site)
    app.config["SEND_FILE_MAX_AGE_DEFAULT"] = HOUR
    app.jinja_options = {"finalize": _as_text, "trim_blocks": True, "lstrip_blocks": True}
    app.jinja_env.filters.update(
        local=wording.local,
        ago=wording.ago,
        reading=wording.reading,
        sentence=wording.sentence,
        spaced=spaced,
    )
    app.jinja_env.tests.update(good_news=is_good_news, may_be_fine=_may_be_fine)
    app.jinja_env.globals.update(token=guard.token, simulated=site.simulated, version=__version__, here=_with)
    app.jinja_env.globals.update(SPANS=SPANS, MUTES=MUTES, MOST_ALERTS=MOST_ALERTS)
    app.before_request(guard.check)
    app.after_request(add_headers)
    app.add_url_rule("/", view_func=pages.front)
    app.add_url_rule("/unwatched", view_func=pages.unwatched)
    app.add_url_rule("/stream/<path:name>", view_func=pages.stream)
    app.add_url_rule("/alert/<id>", view_func=pages.alert)
    app.add_url_rule("/problem/<id>", view_func=pages.problem)
    app.add_url_rule("/fine/<id>", view_func=pages.confirm)
    app.add_url_rule(
        "/<any(ack, fine, undo, mute, unmute):command>", view_func=pages.answer, methods=["POST"]
    )

    @app.errorhandler(HTTPException)
    def refuse(error: HTTPException) -> Response:
        response = Response(status=error.code, headers=error.get_headers())
        response.set_data(render_template("error.html", title=error.name, text=error.description))
        return response

    @app.errorhandler(Failure)
    def fail(error: Failure) -> tuple[str, int]:
        return render_template("error.html", title="The history cannot be read", text=str(error)), 503

    return app
