"""The server that answers for the page, by itself or behind a proxy."""

import logging
import signal
import sys
from collections.abc import Iterable
from urllib.parse import unquote, urlsplit
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from waitress.server import create_server

from agent.config import login
from agent.config.settings import MqttSettings, WebSettings
from agent.errors import Failure, UserError
from agent.logs import log
from agent.web.app import create_app
from agent.web.guard import Guard, is_loopback
from agent.web.site import Site

THREADS = 4
MAX_BODY = 65_536  # the longest form names the hundred streams of a problem
MAX_HEADERS = 65_536


def under_prefix(app: WSGIApplication, url: str | None) -> WSGIApplication:
    """Every link starts with the path of `url`. A request may lack it, as some proxies take it off."""
    folder = unquote(urlsplit(url or "").path, "latin-1").strip("/")  # WSGI has a character for each byte
    prefix = f"/{folder}" if folder else ""

    def answer(environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        path = environ["PATH_INFO"]
        if f"{path}/".startswith(f"{prefix}/"):
            path = path.removeprefix(prefix)
        return app(environ | {"SCRIPT_NAME": prefix, "PATH_INFO": path or "/"}, start_response)

    return answer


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
    app = create_app(site, Guard(settings.host, read_password(settings), settings.url))
    address = f"[{settings.host}]" if ":" in settings.host else settings.host
    address += f":{settings.port}"
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # a short wait for a thread is no news
    try:
        server = create_server(
            under_prefix(app, settings.url),
            listen=address,
            threads=THREADS,
            ident="icid-agent",
            max_request_body_size=MAX_BODY,
            max_request_header_size=MAX_HEADERS,
            channel_timeout=30,
            clear_untrusted_proxy_headers=False,  # the guard reads X-Forwarded-For, and does not rely on it
        )
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise Failure(f"cannot listen on {address}: {cause}; change `host` or `port` under `web`") from None
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: sys.exit())  # at which waitress ends its threads and returns
    log.info("the page is at http://%s/", address)
    server.run()
