"""Apprise, with its failures put in our own words: its log quotes URLs, and none of it may be passed on."""

import logging
import re
import threading
from contextvars import ContextVar
from pathlib import Path
from typing import Any

ANSWER_PATIENCE = 25.0
NO_EXTRA = (
    "the notify extra is not installed; run install.sh --notify, or in a virtualenv: pip install apprise"
)
BAD_URL = (
    "Apprise cannot use this URL; compare it with the service's page at "
    "https://github.com/caronc/apprise/wiki, and write a symbol in a password as its %-code"
)
OUT_OF_REACH = {
    "certificate verify": "the server's certificate is not trusted; check its name, and this machine's clock",
    "name resolution|name or service|failed to resolve": "the server's name is not found; check the network",
    "connection refused": "the server refused the connection; check that it runs, and the URL's port",
    "timed out": "the service did not answer in time",
    "unreachable|no route": "the server cannot be reached; check the network",
}
_CURES = {
    401: "check the URL's token or password",
    403: "check the URL's token or password",
    404: "check the URL's address and topic",
    429: "too many messages were sent",
}

_said: ContextVar[list[str]] = ContextVar("said")  # what Apprise has logged for this thread's message
_loading = threading.Lock()


class Unusable(Exception):
    """The text has the cause and the cure."""


class _Listener(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING or "Exception" in str(record.msg)[:40]:
            _said.get([]).append(record.getMessage())


def find(url: str) -> Any:
    """Apprise's client for this URL. It opens no connection."""
    with _loading:
        logger = logging.getLogger("apprise")
        logger.handlers, logger.propagate = [_Listener()], False
        logger.setLevel(logging.DEBUG)
        try:
            import apprise
        except ImportError:
            raise Unusable(NO_EXTRA) from None
        # Without the masks, a phone would fetch Apprise's logo from the internet.
        asset = apprise.AppriseAsset(
            app_id="icid-agent", app_desc="icid-agent", async_mode=False, image_url_mask="", image_url_logo=""
        )
        try:
            service = apprise.Apprise.instantiate(url, asset=asset)
        except Exception:
            service = None
    if service is None or not service.enabled:
        raise Unusable(BAD_URL)
    # Apprise waits 4 s. A slower service would get the message at every try, and never be seen to.
    if "rto=" not in url:
        service.socket_read_timeout = max(service.socket_read_timeout, ANSWER_PATIENCE)
    return service


def send(service: Any, title: str, body: str, picture: Path | None = None) -> str | None:
    """None once the service has taken it, or else why not."""
    import apprise

    _said.set(said := list[str]())
    if service.overflow_mode == apprise.OverflowMode.UPSTREAM:  # a body too long would be refused for ever
        service.overflow_mode = apprise.OverflowMode.TRUNCATE
    sender = apprise.Apprise()
    sender.add(service)
    attach: Any = picture and str(picture)
    if sender.notify(body, title, body_format=apprise.NotifyFormat.TEXT, attach=attach):
        return None
    return _reason("\n".join(said))


def _reason(said: str) -> str:
    """
    >>> _reason("Failed to send to topic 'secret': forbidden, error=40301.")
    "the service answered with error 403; check the URL's token or password"
    """
    if status := re.search(r"error=([1-5]\d\d)(?:\d\d)?\b", said):
        cure = _CURES.get(int(status[1]))
        return f"the service answered with error {status[1]}" + (f"; {cure}" if cure else "")
    for signs, reason in OUT_OF_REACH.items():
        if re.search(signs, said, re.IGNORECASE):
            return reason
    return "the service did not take it; check the URL's address, login and recipients"
