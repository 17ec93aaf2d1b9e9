"""The page's addresses, what each shows or does, and the server that answers at them."""

import contextlib
import logging
import secrets
import signal
import sys
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from flask import Flask, abort, redirect, render_template, request, url_for
from markupsafe import Markup
from waitress.server import create_server
from werkzeug import Response
from werkzeug.exceptions import HTTPException

from agent import __version__
from agent.alerts.numbers import spaced
from agent.config import login
from agent.config.settings import MqttSettings, WebSettings
from agent.errors import Failure, UserError
from agent.logs import log, printable
from agent.store.history import reader
from agent.store.history.layout import DAY, HOUR
from agent.web import charts, wording
from agent.web.chart import is_good_news
from agent.web.guard import Guard, add_headers, is_loopback
from agent.web.overview import RECENT, Level, survey
from agent.web.site import Site

SPANS = {"hour": HOUR, "day": DAY, "week": 7 * DAY, "month": 30 * DAY, "year": 365 * DAY}
MUTES = {"1h": "1 hour", "8h": "8 hours", "1d": "1 day", "7d": "1 week"}
FURTHEST = 5 * 366 * DAY
# What one page holds, so that its time and weight have a bound.
STREAMS_A_PAGE, FIELDS_A_PAGE, ALERTS_A_PAGE, LATEST_ALERTS = 60, 6, 15, 6
MOST_ALERTS = 2000
NOTICE_SECONDS, MOST_NOTICES = 60, 50
THREADS = 4
MAX_BODY = 16_384  # a form has three short values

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
        key = request.args.get("said")
        oldest = time.monotonic() - NOTICE_SECONDS
        notice = next((each for each in self._notices.copy() if each.key == key and each.time > oldest), None)
        return render_template(template, notice=notice, now=time.time(), site=self._site, **values)

    def front(self) -> str:
        overview = survey(self._site)
        folder = self._site.folder
        retired = [each for each in overview.streams if each.condition.level == Level.RETIRED]
        streams = _paged("page", overview.streams[: len(overview.streams) - len(retired)], STREAMS_A_PAGE)
        small, latest = {}, []
        with contextlib.suppress(Failure):  # which the overview names
            latest = reader.alerts(folder, routine=False, most=LATEST_ALERTS)
            recent = reader.alerts(folder, None, time.time() - RECENT, routine=False, most=100)
            small = charts.small_charts(folder, streams.items, recent)
        return self._render(
            "front.html",
            overview=overview,
            streams=streams,
            retired=retired[:STREAMS_A_PAGE],
            charts=small,
            alerts=latest,
        )

    def stream(self, name: str) -> str:
        overview = survey(self._site)
        folder = self._site.folder
        stream = next((each for each in overview.streams if each.name == name), None)
        if stream is None:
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
        overview = survey(self._site)
        folder = self._site.folder
        found = reader.alerts(folder, prefix=id, most=2)
        if len(found) != 1:
            abort(404, "The history has no alert with that id.")
        alert = found[0]
        stream = next((each for each in overview.streams if each.name == alert.stream), None)
        drawn = charts.alert_charts(folder, alert, stream.fields if stream else ())
        return self._render(
            "alert.html",
            overview=overview,
            stream=stream,
            alert=alert,
            began=charts.began(alert),
            charts=drawn,
        )

    def answer(self, command: str) -> Response:
        form = request.form
        keys = {"fine": ["id"], "mute": ["stream", "duration"], "unmute": ["stream"]}[command]
        asked = {"command": command} | {key: form[key] for key in keys}
        page = url_for("alert", id=form["id"]) if form.get("id") else url_for("stream", name=form["stream"])
        try:
            text, ok = wording.in_local_time(self._site.answer(asked)), True
        except (UserError, Failure) as error:
            text, ok = str(error), False
        notice = Notice(secrets.token_hex(8), time.monotonic(), text, ok)
        self._notices.append(notice)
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
    app = Flask(__name__)
    pages = Pages(site)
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


def read_password(settings: WebSettings) -> str | None:
    if settings.password_file is None:
        if is_loopback(settings.host):
            return None
        raise UserError(
            f"web.host: other machines can reach {settings.host}, so the page needs a password; "
            "put one in a file and name it as `password_file` under `web`, or use `host: 127.0.0.1`"
        )
    try:  # by the rules of the broker's file, systemd's credentials included
        return login.password(MqttSettings(password_file=settings.password_file))
    except login.LoginError as error:
        raise UserError(f"web.password_file: {error.problem}") from None


def serve(site: Site, settings: WebSettings) -> None:
    app = create_app(site, Guard(settings.host, read_password(settings)))
    address = f"[{settings.host}]" if ":" in settings.host else settings.host
    address += f":{settings.port}"
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # a short wait for a thread is no news
    try:
        server = create_server(
            app,
            listen=address,
            threads=THREADS,
            ident="icid-agent",
            max_request_body_size=MAX_BODY,
            max_request_header_size=4 * MAX_BODY,
            channel_timeout=30,
        )
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise Failure(f"cannot listen on {address}: {cause}; change `host` or `port` under `web`") from None
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: sys.exit())  # at which waitress ends its threads and returns
    log.info("the page is at http://%s/", address)
    server.run()
