"""Starts waitress, once the address and the password allow it."""

import logging
import signal
import sys

from waitress.server import create_server

from agent.config import login
from agent.config.settings import MqttSettings, WebSettings
from agent.errors import Failure, UserError
from agent.logs import log
from agent.web.app import create_app
from agent.web.guard import Guard, is_loopback
from agent.web.site import Site

THREADS = 4
MAX_BODY = 16_384  # a form has three short values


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
