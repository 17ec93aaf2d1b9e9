"""The URLs that `notify` and `notify_file` give. No message from here quotes one.

Only `run` and `check` read the file, so other commands and the page need no right to it.
"""

import re

from agent.config.addresses import NotifyUrl
from agent.config.kinds import MAX_TEXT
from agent.config.login import FOLDER, NoCredentials, locate, read_at_once
from agent.config.settings import PRIORITIES, Config, NotifySettings
from agent.errors import UserError

MAX_URLS = 16  # each has a thread


class OutsideSystemd(UserError):
    """No mistake in the config: only a service has credentials."""


def urls(config: Config) -> tuple[NotifySettings, ...]:
    """In order, and each once. Raises UserError."""
    found: dict[str, NotifySettings] = {}
    for each in (*config.notify, *_from_file(config)):
        found[each.url] = min(found.get(each.url, each), each, key=lambda own: PRIORITIES.index(own.from_))
    if len(found) > MAX_URLS:
        raise UserError(f"notify: more than {MAX_URLS} URLs; let several phones share a topic or a group")
    return tuple(found.values())


def label(place: int, url: str) -> str:
    """All that may be shown of a URL: for many services even the host is a token.

    >>> label(0, "tgram://123:secret/456")
    'notify 1 (tgram)'
    """
    return f"notify {place + 1} ({url.partition('://')[0].lower()})"


def _from_file(config: Config) -> list[NotifySettings]:
    if config.notify_file is None:
        return []
    try:
        data = read_at_once(locate("notify_file", config.notify_file), MAX_TEXT + 1)
    except NoCredentials:
        cure = "run under systemd, with LoadCredential= in the unit"
        raise OutsideSystemd(f"notify_file: ${FOLDER} is not set; {cure}") from None
    except OSError as error:  # The path is not shown: it may be a URL under the wrong key.
        cure = "name a file that the agent's user may read, with one URL a line"
        raise UserError(f"notify_file: {error.strerror}; {cure}") from None
    if len(data) > MAX_TEXT:
        raise UserError(f"notify_file: larger than {MAX_TEXT} bytes; is this the file of URLs?")
    found = []
    for number, line in enumerate(data.decode("utf-8-sig", "surrogateescape").splitlines(), 1):
        if (text := line.strip()) and not text.startswith("#"):
            try:
                url, *least = re.split(rf"\s+from:? +({'|'.join(PRIORITIES)})$", text)
                found.append(NotifySettings(NotifyUrl().parse(url), *least[:1]))
            except ValueError as error:
                raise UserError(f"notify_file: line {number}: {error}") from None
    if not found:
        raise UserError("notify_file: holds no URL; write one a line, or remove the key")
    return found
