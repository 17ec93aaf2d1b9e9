"""The kinds of setting that say where something is: a host, a URL, a serial port or a topic."""

import ipaddress
import re
from urllib.parse import urlsplit

from agent.config.kinds import Secret, Text, quote
from agent.topics import is_incomplete_share

MAX_ADDRESS = 200  # characters of the page's address; Pushover takes links of 512


class NotifyUrl(Secret):
    """An Apprise URL. Whether Apprise can use it is left to `check`."""

    def parse(self, text: str) -> str:
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9]{1,19}://.*", text := super().parse(text).strip()):
            raise ValueError("not a service's URL; write it in quotes, like 'ntfys://ntfy.sh/my-topic'")
        if re.search(r"[\s,]\s*\w+://", text):
            raise ValueError("holds several URLs; give each a line or an item of its own")
        return text


class WebAddress(Text):
    """An http or https URL. Never quoted: it may hold a token."""

    def parse(self, text: str) -> str:
        text = super().parse(text).strip()
        try:
            parts = urlsplit(text)
            is_whole = parts.scheme in ("http", "https") and parts.port != 0
            if is_whole and Host().parse(parts.hostname or "") and re.fullmatch("[!-~]+", text):
                return text
        except ValueError:
            pass
        raise ValueError("not a web address; begin it with http:// or https://, and write a space as %20")


class SecretWebAddress(WebAddress, Secret):
    """One that is never shown."""


class PageAddress(WebAddress):
    """An address to which the paths of pages are added."""

    def parse(self, text: str) -> str:
        parts = urlsplit(text := super().parse(text))
        if "@" in parts.netloc or re.search("[?#]", text):
            raise ValueError("goes out in every message, and paths are added to it; remove any login, ? or #")
        if len(text) > MAX_ADDRESS:
            raise ValueError(f"is longer than {MAX_ADDRESS} characters; shorten it")
        return text.rstrip("/")


class Port(Text):
    """A pyserial URL, a COM port, or a path relative to the config file."""


def without_login(port: str) -> str:
    """A serial port's name as it may be shown: a URL loses its user, password and options."""
    if "://" not in port:
        return port
    return re.sub(r"://.*@", "://", port, flags=re.DOTALL).partition("?")[0]


class UrlPath(Text):
    """The path of an HTTP request. Never quoted: it may hold a token."""

    def parse(self, text: str) -> str:
        if not re.fullmatch("[!-~]+", super().parse(text)) or "://" in text.partition("?")[0]:
            raise ValueError("not a path; write it like /mqtt, with %20 for a space")
        return text if text.startswith("/") else f"/{text}"


class Host(Text):
    def parse(self, text: str) -> str:
        super().parse(text)
        try:
            if ":" in text:
                address = text.strip("[]")
                ipaddress.IPv6Address(address)
                return address
            if not re.search(r"[\s/@]", text):
                text.encode("idna")  # as the resolver will
                return text
        except ValueError:
            pass
        # The text is not quoted: a URL may hold a password.
        raise ValueError("not a host name or address; leave out mqtt://, and give the port under `port`")


class Topic(Text):
    """An MQTT topic filter."""

    def parse(self, text: str) -> str:
        levels = super().parse(text).split("/")
        if "#" in levels[:-1] or any(len(level) > 1 and re.search("[+#]", level) for level in levels):
            raise ValueError(f"{quote(text)} misplaces a wildcard; give + or # a whole level, and # the last")
        return _whole_share(text)


class ExactTopic(Text):
    def parse(self, text: str) -> str:
        if re.search("[+#]", super().parse(text)):
            raise ValueError(f"{quote(text)} holds a wildcard; give each field one exact topic")
        return _whole_share(text)


def _whole_share(text: str) -> str:
    if is_incomplete_share(text):
        raise ValueError(f"{quote(text)} is not a shared subscription; write it like $share/group/topic")
    return text
