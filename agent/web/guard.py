"""Who may see the page and answer through it: the Host header, the password, and forged forms."""

import hmac
import ipaddress
import re
import secrets
import socket
import threading
import time
from collections import deque

from flask import Response, abort, request
from werkzeug.datastructures import WWWAuthenticate
from werkzeug.exceptions import Unauthorized

MOST_GUESSES, GUESS_SPAN = 10, 60.0  # wrong passwords from one address, and in how many seconds
MOST_REMEMBERED = 1000
# What home networks put after a machine's name. Nobody outside can register a name under these.
LOCAL_DOMAINS = "", ".local", ".lan", ".home", ".home.arpa", ".internal", ".localdomain"
HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; "
    "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    "Referrer-Policy": "same-origin",
}
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([\w.-]+?)\.?)(?::\d{1,5})?")


def _address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


def is_loopback(host: str) -> bool:
    address = _address(host)
    return address.is_loopback if address else host.lower() == "localhost"


def _same(given: str, secret: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), secret.encode(errors="replace"))


class Guard:
    def __init__(self, host: str, password: str | None) -> None:
        self.token = secrets.token_urlsafe(24)  # in every form, where no other site can read it
        self._password, self._local = password, is_loopback(host)
        machine = socket.gethostname().lower()
        self._names = {host.lower(), machine, *(machine.partition(".")[0] + end for end in LOCAL_DOMAINS)}
        self._guesses: deque[tuple[float, str | None]] = deque(maxlen=MOST_REMEMBERED)
        self._lock = threading.Lock()

    def check(self) -> None:
        """Raises the HTTP error that refuses the current request."""
        if not self._is_ours(request.headers.get("Host", "")):
            abort(400, "The page does not answer to that name. Open it by this machine's address.")
        if self._password is not None:
            self._check_password(self._password)
        if request.method == "POST" and not (_is_same_origin() and self._has_token()):
            abort(403, "That form is out of date, or came from another site. Reload the page and try again.")

    def _is_ours(self, header: str) -> bool:
        """Another site can point a name of its own at this machine, and would then be allowed to read."""
        if not (found := _HOST.fullmatch(header.lower())):
            return False
        host = found[1] or found[2]
        return is_loopback(host) or (not self._local and (host in self._names or bool(_address(host))))

    def _check_password(self, password: str) -> None:
        given, now, caller = request.authorization, time.monotonic(), request.remote_addr
        with self._lock:
            if sum(who == caller and now - when < GUESS_SPAN for when, who in self._guesses) >= MOST_GUESSES:
                abort(429, "There were too many wrong passwords. Try again in a minute.")
            if given and _same(given.password or "", password):
                return
            if given:
                self._guesses.append((now, caller))
        challenge = WWWAuthenticate("basic", {"realm": "icid-agent", "charset": "UTF-8"})
        raise Unauthorized("Give the page's password, with any user name.", www_authenticate=challenge)

    def _has_token(self) -> bool:
        return _same(request.form.get("token", ""), self.token)


def _is_same_origin() -> bool:
    if site := request.headers.get("Sec-Fetch-Site"):  # which also holds behind a proxy
        return site == "same-origin"
    origin = request.headers.get("Origin")
    return origin is None or origin.partition("://")[2] == request.headers["Host"]


def add_headers(response: Response) -> Response:
    response.headers.update(HEADERS)
    if request.endpoint != "static":
        response.headers["Cache-Control"] = "no-store"
    return response
