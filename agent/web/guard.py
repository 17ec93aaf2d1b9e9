"""Who may see the page and answer through it: the Host header, the password, and forged forms."""

import hmac
import ipaddress
import re
import secrets
import socket
from urllib.parse import urlsplit

from flask import Response, abort, after_this_request, request
from werkzeug.datastructures import WWWAuthenticate
from werkzeug.exceptions import Unauthorized

from agent.web.guesses import Caller, Guesses

# It marks a browser that has given the password, whose tries are then counted apart. It lets nobody in.
COOKIE, COOKIE_SECONDS = "icid-browser", 365 * 86_400
LONGEST_ADDRESS = 64  # characters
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


def _origin(url: str) -> str:
    """As a browser writes it: in lower case, and without its scheme's usual port."""
    parts = urlsplit(url.lower())
    usual_port = ":443" if parts.scheme == "https" else ":80"
    return f"{parts.scheme}://{parts.netloc.removesuffix(usual_port)}"


class Guard:
    def __init__(self, host: str, password: str | None, url: str | None = None) -> None:
        """`host` is what the page listens on, and `url` is where links lead, which may be a proxy."""
        self.token = secrets.token_urlsafe(24)  # in every form, where no other site can read it
        self._password, self._local = password, is_loopback(host)
        machine = socket.gethostname().lower()
        self._names = {host.lower(), machine, *(machine.partition(".")[0] + end for end in LOCAL_DOMAINS)}
        self._linked_host = (urlsplit(url).hostname or "").removesuffix(".") if url else None
        self._linked_origin = _origin(url) if url else None
        self._guesses = Guesses()
        # Not made from the password, or a forged cookie would be a way to try one.
        self._cookie_key = secrets.token_bytes(32)

    def check(self) -> None:
        """Raises the HTTP error that refuses the current request."""
        if not self._is_ours(request.headers.get("Host", "")):
            cure = "Open it by this machine's address, or set web.url to this one and restart the page."
            abort(400, f"The page does not answer to that name. {cure}")
        if self._password is not None:
            self._check_password(self._password)
        if request.method == "POST" and not (self._is_same_origin() and self._has_token()):
            abort(403, "That form is out of date, or came from another site. Reload the page and try again.")

    def _is_ours(self, header: str) -> bool:
        """Another site can point a name of its own at this machine, and would then be allowed to read."""
        if not (found := _HOST.fullmatch(header.lower())):
            return False
        host = found[1] or found[2]
        if is_loopback(host) or host == self._linked_host:
            return True
        return not self._local and (host in self._names or bool(_address(host)))

    def _check_password(self, password: str) -> None:
        if given := request.authorization:
            caller, is_right = self._caller(), _same(given.password or "", password)
            if not self._guesses.may_answer(caller, is_right):
                abort(429, "There were too many wrong passwords. Try again in a minute.")
            if is_right:
                if not caller.browser and request.endpoint != "static":  # which a proxy may cache for all
                    after_this_request(self._mark_browser)
                return
        challenge = WWWAuthenticate("basic", {"realm": "icid-agent", "charset": "UTF-8"})
        raise Unauthorized("Give the page's password, with any user name.", www_authenticate=challenge)

    def _caller(self) -> Caller:
        browser, _, signature = request.cookies.get(COOKIE, "").partition(".")
        if _same(signature, self._sign(browser)):
            return Caller(browser=browser)
        # A proxy adds its client at the end. What stands before that is the client's own claim.
        forwarded = request.headers.get("X-Forwarded-For", "").rpartition(",")[2].strip()
        return Caller(request.remote_addr or "", forwarded[:LONGEST_ADDRESS])

    def _sign(self, browser: str) -> str:
        return hmac.new(self._cookie_key, browser.encode(errors="replace"), "sha256").hexdigest()

    def _mark_browser(self, response: Response) -> Response:
        browser = secrets.token_hex(8)
        value, path = f"{browser}.{self._sign(browser)}", request.script_root or "/"
        # Lax, so that it comes along with a link from another site.
        response.set_cookie(COOKIE, value, COOKIE_SECONDS, path=path, httponly=True, samesite="Lax")
        return response

    def _has_token(self) -> bool:
        return _same(request.form.get("token", ""), self.token)

    def _is_same_origin(self) -> bool:
        if site := request.headers.get("Sec-Fetch-Site"):  # which browsers do not send over plain HTTP
            return site == "same-origin"
        if (origin := request.headers.get("Origin")) is None:
            return True
        return origin == self._linked_origin or origin.partition("://")[2] == request.headers["Host"]


def add_headers(response: Response) -> Response:
    response.headers.update(HEADERS)
    if request.endpoint != "static":
        response.headers["Cache-Control"] = "no-store"
    return response
