"""A URL's service, through Apprise: its recipients, and how it takes a priority, a link and plain text."""

import logging
import re
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import quote

from agent.outputs.phone.exchange import Exchange, Listener
from agent.outputs.phone.letter import Letter, Outcome

ANSWER_TIMEOUT = 25.0
MOST_RECIPIENTS = 32  # of one URL that are served apart. Any more share their places.
NO_EXTRA = (
    "the notify extra is not installed; run install.sh --notify, or in a virtualenv: pip install apprise"
)
BAD_URL = (
    "Apprise cannot use this URL; compare it with the service's page at "
    "https://github.com/caronc/apprise/wiki, and write a symbol in a password as its %-code"
)
NO_RECIPIENT = "this URL has no valid topic or recipient; add one, as in 'ntfys://ntfy.sh/my-topic'"

# By Apprise's class: the URL's key for the priority, and its values. At 0, Gotify would show nothing at all.
_PRIORITIES = {
    "NotifyNtfy": ("priority", {"urgent": "max", "low": "low"}),
    "NotifyPushover": ("priority", {"urgent": "high", "low": "moderate"}),
    "NotifyGotify": ("priority", {"urgent": "high", "low": "moderate"}),
    "NotifyTelegram": ("silent", {"low": "yes"}),
}
_TITLES = {"urgent": "Urgent: {}", "normal": "{}", "low": "{} (low priority)"}
# These draw Markdown, and call people by @name, in what Apprise sends them as plain text.
_CHATS = "NotifyDiscord", "NotifyGuilded", "NotifyFluxer", "NotifyRevolt", "NotifyMattermost", "NotifyZulip"

_loading = threading.Lock()


class Unusable(Exception):
    """The text has the cause and the cure."""


def find(url: str) -> Any:
    """Apprise's client for this URL. It opens no connection."""
    with _loading:
        logger = logging.getLogger("apprise")
        logger.handlers, logger.propagate = [Listener()], False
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
            service: Any = apprise.Apprise.instantiate(url, asset=asset)
        except Exception:
            service = None
    if service is None or not service.enabled:
        raise Unusable(BAD_URL)
    if service.template_tokens.get("targets", {}).get("required") and not any(_lists(service)):
        raise Unusable(NO_RECIPIENT)
    # Apprise waits 4 s. A slower service would get the message at every try, and never be seen to.
    if not _has_key(url, "rto"):
        service.socket_read_timeout = max(service.socket_read_timeout, ANSWER_TIMEOUT)
    return service


def _has_key(url: str, key: str) -> bool:
    return bool(re.search(f"[&;]{key}=[^&;]", "&" + url.partition("?")[2], re.IGNORECASE))


def _lists(service: Any) -> Iterator[list[Any]]:
    for value in vars(service).values():
        yield from (
            each
            for each in (value.values() if isinstance(value, dict) else [value])
            if isinstance(each, list)
        )


def _recipient_lists(service: Any) -> list[list[Any]]:
    """Each client has its own name for them. They are the lists on which its number of requests depends."""
    found, requests = [], len(service)
    for each in _lists(service):
        kept, each[:] = each.copy(), []
        if len(service) != requests:
            found.append(each)
        each[:] = kept
    return found if sum(map(len, found)) > 1 else []


def count_recipients(service: Any) -> int:
    return min(sum(map(len, _recipient_lists(service))) or 1, MOST_RECIPIENTS)


class Recipient:
    """One of a URL's, with the letter as its service is to have it."""

    def __init__(self, url: str, service: Any, place: int, letter: Letter) -> None:
        kind = type(service).__name__
        key, values = _PRIORITIES.get(kind, ("", {}))
        options = {key: values[letter.priority]} if letter.priority in values else {}
        if letter.link and (kind == "NotifyPushover" or "click" in service.template_args):
            options["url" if kind == "NotifyPushover" else "click"] = letter.link
        options = {name: value for name, value in options.items() if not _has_key(url, name)}
        query = "&".join(f"{name}={quote(value, safe='')}" for name, value in options.items())
        self.service = find(f"{url}{'&' if '?' in url else '?'}{query}") if options else service
        self._keep_only(place)

        # Gotify opens a link on a tap, but Apprise cannot tell it one.
        tap = {"extras": {"client::notification": {"click": {"url": letter.link}}}}
        self._additions = tap if kind == "NotifyGotify" and letter.link else {}
        self._link = letter.link
        self._title = letter.title[: max(self.service.body_maxlen // 4, 16)]
        if key not in options:
            self._title = _TITLES[letter.priority].format(self._title)
        self._body = letter.body(self._fits, with_link=letter.link not in options.values())

    def _keep_only(self, place: int) -> None:
        first = 0
        for each in _recipient_lists(self.service):
            own = [target for number, target in enumerate(each, first) if number % MOST_RECIPIENTS == place]
            first += len(each)
            each[:] = own

    def _as_text(self, text: str) -> str:
        """Apprise makes text safe in the markups that it knows a service to have. These are the rest."""
        service, kind = self.service, type(self.service).__name__
        markup = service.resolve_format("text")
        if self._link and text.endswith(self._link):
            return self._as_text(text.removesuffix(self._link)) + self._link
        if kind in _CHATS or markup == "markdown":
            text = re.sub(r"@(?=[\w&!*])", "@\N{ZERO WIDTH SPACE}", text)
        if kind in _CHATS and markup == "text":
            return re.sub(r"[\\*~`|\[\]<>]|(?<![^\W_])_|_(?![^\W_])|(?m:^[#-])", r"\\\g<0>", text)
        return text

    def _fits(self, body: str) -> bool:
        from apprise import conversion

        service, text = self.service, self._as_text(body)
        if service.overflow_mode == "split":  # as its owner has asked
            return True
        margin = 0
        if service.title_maxlen <= 0 or service.overflow_amalgamate_title:
            text = f"{self._as_text(self._title)}\r\n{text}"
            margin = service.overflow_buffer
        markup = service.resolve_format("text")
        if markup != "text" or service.overflow_amalgamate_title:
            margin += 20  # for the tags or the count that Apprise leaves room for
        if 0 < service.body_max_line_count <= text.count("\n"):
            return False
        convert: Any = conversion.convert_between
        return bool(len(convert("text", markup, text)) + margin <= service.body_maxlen)

    def send(self, chart: Path | None = None) -> Outcome:
        import apprise

        if self.service.overflow_mode == "upstream":  # a body too long would be refused for ever
            self.service.overflow_mode = apprise.OverflowMode.TRUNCATE
        sender = apprise.Apprise()
        sender.add(self.service)
        exchange = Exchange(self._body, self._additions)
        exchange.begin()
        is_title_drawn = self.service.title_maxlen <= 0 or type(self.service).__name__ in _CHATS
        title = self._as_text(self._title) if is_title_drawn else self._title
        attach: Any = chart and str(chart)
        if sender.notify(self._as_text(self._body), title, body_format="text", attach=attach):
            return Outcome()
        if chart and exchange.words_arrived:
            return Outcome()
        # A server may refuse only pictures, as ntfy does without a folder for them.
        return self.send() if chart and exchange.may_have_refused_chart else exchange.failure()
