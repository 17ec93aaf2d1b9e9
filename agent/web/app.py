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
from agent.web import charts, wording
from agent.web.chart import is_good_news
from agent.web.guard import Guard, add_headers
from agent.web.overview import RECENT, Level, survey
from agent.web.site import Site

SPANS = {"hour": HOUR, "day": DAY, "week": 7 * DAY, "month": 30 * DAY, "year": 365 * DAY}
MUTES = {"1h": "1 hour", "8h": "8 hours", "1d": "1 day", "7d": "1 week"}
FURTHEST = 5 * 366 * DAY
# What one page holds, so that its time and weight have a bound.
STREAMS_A_PAGE, FIELDS_A_PAGE, ALERTS_A_PAGE, LATEST_ALERTS = 60, 6, 15, 6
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


class Pages:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._notices: deque[Notice] = deque(maxlen=MOST_NOTICES)

    def _render(self, template: str, **values: object) -> str:
        key, oldest = request.args.get("said"), time.monotonic() - NOTICE_SECONDS
        notice = next((each for each in self._notices.copy() if each.key == key and each.time > oldest), None)
        return render_template(template, notice=notice, now=time.time(), site=self._site, **values)

    def front(self) -> str:
        overview, folder = survey(self._site), self._site.folder
        retired = [each for each in overview.streams if each.condition.level == Level.RETIRED]
        streams = _paged("page", overview.streams[: len(overview.streams) - len(retired)], STREAMS_A_PAGE)
        small, latest = {}, []
        with contextlib.suppress(Failure):  # which the overview names
            latest = reader.alerts(folder, routine=False, most=LATEST_ALERTS)
            recent = reader.alerts(folder, None, time.time() - RECENT, routine=False, most=100)
            small = charts.small_charts(folder, streams.items, recent)
        values = {"streams": streams, "retired": retired[:STREAMS_A_PAGE], "charts": small, "alerts": latest}
        return self._render("front.html", overview=overview, **values)

    def stream(self, name: str) -> str:
        overview, folder = survey(self._site), self._site.folder
        stream = next((each for each in overview.streams if each.name == name), None)
        if stream is None:
            abort(404, "There is no stream of that name.")
        if (span := request.args.get("span") or charts.first_span(folder, stream)) not in SPANS:
            abort(404, f"There is no such span. Choose from {', '.join(SPANS)}.")
        back = max(0, min(request.args.get("back", 0, int), FURTHEST // SPANS[span]))
        stop = time.time() - back * SPANS[span]
        start, fields = stop - SPANS[span], _paged("fields", stream.fields, FIELDS_A_PAGE)
        alerts, drawn = [], []
        with contextlib.suppress(Failure):  # which the overview names
            alerts = reader.alerts(folder, name, start, stop, routine=False, most=MOST_ALERTS)
            drawn = [(f, charts.span_chart(folder, name, f, start, stop, alerts)) for f in fields.items]
        return self._render(
            "stream.html",
            **{"overview": overview, "stream": stream, "fields": fields, "charts": drawn},
            **{"span": span, "back": back, "start": start, "stop": stop},
            alerts=_paged("alerts", alerts, ALERTS_A_PAGE),
        )

    def alert(self, id: str) -> str:
        overview, folder = survey(self._site), self._site.folder
        found = reader.alerts(folder, prefix=id, most=2)
        if len(found) != 1:
            abort(404, "The history has no alert with that id.")
        stream = next((each for each in overview.streams if each.name == found[0].stream), None)
        drawn = charts.alert_charts(folder, found[0], stream.fields if stream else ())
        values = {"stream": stream, "alert": found[0], "began": charts.began(found[0]), "charts": drawn}
        return self._render("alert.html", overview=overview, **values)

    def answer(self, command: str) -> Response:
        form = request.form
        keys = {"fine": ["id"], "mute": ["stream", "duration"], "unmute": ["stream"]}[command]
        asked = {"command": command} | {key: form[key] for key in keys}
        page = url_for("alert", id=form["id"]) if form.get("id") else url_for("stream", name=form["stream"])
        try:
            text, ok = wording.in_local_time(self._site.answer(asked)), True
        except (UserError, Failure) as error:
            text, ok = str(error), False
        self._notices.append(notice := Notice(secrets.token_hex(8), time.monotonic(), text, ok))
        return redirect(f"{page}?said={notice.key}", 303)


def _with(**changes: object) -> str:
    """This page's address, with some of its choices changed."""
    kept = {key: request.args.get(key) for key in ("span", "back", "fields")}
    values: dict[str, Any] = {key: value for key, value in (kept | changes).items() if value}
    return url_for(str(request.endpoint), **(request.view_args or {}), **values)


def _as_text(value: object) -> object:
    """Jinja escapes markup. This spells out what is left: control characters and lone surrogates."""
    return printable(value) if isinstance(value, str) and not isinstance(value, Markup) else value


def create_app(site: Site, guard: Guard) -> Flask:
    app, pages = Flask(__name__), Pages(site)
    app.config["SEND_FILE_MAX_AGE_DEFAULT"] = HOUR
    app.jinja_options = {"finalize": _as_text, "trim_blocks": True, "lstrip_blocks": True}
    app.jinja_env.filters.update(
        local=wording.local,
        ago=wording.ago,
        reading=wording.reading,
        exact=wording.exact,
        sentence=wording.sentence,
        spaced=spaced,
    )
    app.jinja_env.tests.update(good_news=is_good_news)
    app.jinja_env.globals.update(token=guard.token, simulated=site.simulated, version=__version__, here=_with)
    app.jinja_env.globals.update(SPANS=SPANS, MUTES=MUTES, MOST_ALERTS=MOST_ALERTS)
    app.before_request(guard.check)
    app.after_request(add_headers)
    app.add_url_rule("/", view_func=pages.front)
    app.add_url_rule("/stream/<path:name>", view_func=pages.stream)
    app.add_url_rule("/alert/<id>", view_func=pages.alert)
    app.add_url_rule("/<any(fine, mute, unmute):command>", view_func=pages.answer, methods=["POST"])

    @app.errorhandler(HTTPException)
    def refuse(error: HTTPException) -> Response:
        response = Response(status=error.code, headers=error.get_headers())
        response.set_data(render_template("error.html", title=error.name, text=error.description))
        return response

    @app.errorhandler(Failure)
    def fail(error: Failure) -> tuple[str, int]:
        return render_template("error.html", title="The history cannot be read", text=str(error)), 503

    return app
