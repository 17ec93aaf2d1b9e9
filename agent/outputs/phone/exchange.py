"""What passed between Apprise and a service during one try, and what that means.

Apprise says only yes or no. So its HTTP requests are watched, and its log is read for other protocols. Both
hold secrets, and none of either is passed on.
"""

import json
import logging
import re
import time
from contextvars import ContextVar
from dataclasses import dataclass, field
from email.utils import parsedate_to_datetime
from functools import cache
from typing import Any

from agent.outputs.output import out_of_reach
from agent.outputs.phone.letter import Outcome

LONGEST_WAIT = 86_400.0  # seconds, whatever a service asks for
_CURES = {
    401: "check the URL's token or password",
    403: "check the URL's token or password",
    404: "check the URL's address and topic",
    429: "too many messages were sent",
}
_NOT_TAKEN = "the service did not take it; check the URL's address, login and recipients"
_BAD_CONTENT = 400, 413, 415, 422  # statuses with which a service may refuse only the chart


@dataclass
class Request:
    has_words: bool
    status: int = 0  # none, if no answer came


@dataclass
class Exchange:
    body: str
    additions: dict[str, Any] = field(default_factory=dict)  # to the request's JSON, by section
    requests: list[Request] = field(default_factory=list)
    said: list[str] = field(default_factory=list)  # in Apprise's log
    wait: float = 0.0

    def begin(self) -> None:
        """From now on, what this thread has Apprise do is noted here."""
        _watch_requests()
        _current.set(self)

    @property
    def status(self) -> int:
        return self.requests[-1].status if self.requests else 0

    @property
    def words_arrived(self) -> bool:
        """Some services take the chart in a further request, to which Apprise goes on only after success."""
        before = (each.has_words and 200 <= each.status < 300 for each in self.requests[:-1])
        return any(before) and not self.requests[-1].has_words

    @property
    def may_have_refused_chart(self) -> bool:
        return self.status in _BAD_CONTENT or self.failure().problem == _NOT_TAKEN

    def failure(self) -> Outcome:
        if (status := self.status) >= 300:
            cure = f"; {_CURES[status]}" if status in _CURES else ""
            is_refusal = status < 500 and status != 408
            return Outcome(f"the service answered with error {status}{cure}", is_refusal, self.wait, True)
        said = "\n".join(self.said)
        if reason := out_of_reach(said):
            return Outcome(reason)
        if self.requests and not status:
            return Outcome("the connection to the service was lost", may_be_chart=True)
        is_mail_refused = bool(re.search(r"\(5\d\d, ", said))
        return Outcome(_NOT_TAKEN, is_refusal=bool(status) or is_mail_refused, may_be_chart=True)


_current: ContextVar[Exchange | None] = ContextVar("exchange", default=None)


class Listener(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        is_error = record.levelno >= logging.WARNING or "Exception" in str(record.msg)[:40]
        if is_error and (exchange := _current.get()):
            exchange.said.append(record.getMessage())


@cache
def _watch_requests() -> None:
    from requests import RequestException, Session

    send = getattr(Session.send, "unwatched", Session.send)

    def watched(session: Any, request: Any, **options: Any) -> Any:
        if (exchange := _current.get()) is None:
            return send(session, request, **options)
        if exchange.additions:
            _add_to_json(request, exchange.additions)
        exchange.requests.append(own := Request(_has_words(request, exchange.body)))
        response = send(session, request, **options)
        own.status = response.status_code
        if own.status >= 400:
            exchange.wait = retry_after(response.headers.get("Retry-After", ""))
        if own.status == 429:  # or some of Apprise's clients would sleep, and ask again
            raise RequestException
        return response

    vars(watched)["unwatched"] = send
    Session.send = watched  # type: ignore[method-assign, assignment]


def _add_to_json(request: Any, additions: dict[str, Any]) -> None:
    content = json.loads(request.body)
    for section, values in additions.items():
        content[section] = content.get(section, {}) | values
    request.prepare_body(None, None, content)


def _has_words(request: Any, body: str) -> bool:
    """Plain words look the same in JSON, in a form and in a URL."""
    sent = f"{request.url} {request.body!r}"
    words = re.findall("[A-Za-z]{2,}", body)
    return bool(words) and all(word in sent for word in words)


def retry_after(header: str) -> float:
    """
    >>> [retry_after(text) for text in ("3600", "", "soon", "nan", "Wed, 21 Oct 2015 07:28:00 GMT")]
    [3600.0, 0.0, 0.0, 0.0, 0.0]
    """
    try:
        is_number = re.fullmatch(r"[0-9.]+", header.strip())
        seconds = float(header) if is_number else parsedate_to_datetime(header).timestamp() - time.time()
    except (ValueError, OverflowError):
        return 0.0
    return min(max(seconds, 0.0), LONGEST_WAIT)
