"""What the SOURCE argument means. No message from here quotes it: it may hold a password."""

import os
import re
from dataclasses import dataclass, replace
from pathlib import Path
from urllib.parse import unquote

from agent.config import MqttSettings, SerialSettings, parse_setting
from agent.config.addresses import Topic
from agent.config.login import TLS_PORT
from agent.config.settings import TlsSettings
from agent.errors import UserError
from agent.formats.times import Order
from agent.topics import is_wildcard

BY_ID = Path("/dev/serial/by-id")
_FORM = "write mqtt[s]://[user:password@]host[:port]/topic, with %2F for a / in the password"
_ADDRESS = re.compile(r"(?:(?P<login>.*)@)?(?P<host>\[[^]]*\]|[^:]*)(?::(?P<port>[0-9]{1,5}))?", re.DOTALL)


@dataclass(frozen=True)
class Subscription:
    broker: MqttSettings
    topic: str


@dataclass(frozen=True)
class File:
    path: str
    dates: Order | None = None


Source = SerialSettings | Subscription | File


def pattern_of(source: Source, topics: int) -> str | None:
    """The wildcard by which so many topics were found. A capture of several was made with one."""
    if isinstance(source, Subscription):
        return source.topic if is_wildcard(source.topic) else None
    return "#" if topics > 1 else None


def parse(text: str, baud: int, broker: MqttSettings) -> Source:
    """`broker` supplies what an MQTT address leaves out."""
    if url := re.match(r"(\w+)://", text):
        if url[1].lower() == "mqtts" and not broker.tls:
            port = TLS_PORT if broker.port == MqttSettings.port else broker.port
            broker = replace(broker, tls=TlsSettings(), port=port)
        if url[1].lower() in ("mqtt", "mqtts"):  # mqtt:// never turns off a config's TLS
            return _subscription(text[url.end() :], broker)
        if url[1].lower() in ("tcp", "ssl", "ws", "wss", "http", "https"):
            raise UserError(f"{url[0]} is not a source; for a broker, {_FORM}")
    if url or re.fullmatch(r"COM\d+", text):
        return SerialSettings(text, baud)
    is_device = os.path.exists(text) and Path(text).is_char_device()
    if is_device or (text.startswith("/dev/") and not os.path.exists(text)):
        return SerialSettings(os.path.abspath(text), baud)
    return File(text)


def _subscription(text: str, broker: MqttSettings) -> Subscription:
    # Not urlsplit: in a topic, # and ? are no fragment and no query.
    address, _, topic = text.partition("/")
    if not (parts := _ADDRESS.fullmatch(address)):
        raise UserError(f"the broker's address is not valid; {_FORM}")
    typed = {"host": parts["host"], "port": parts["port"]}
    if parts["login"]:
        user, colon, password = parts["login"].partition(":")
        typed |= {"username": unquote(user), "password": unquote(password) if colon else None}
        if unquote(user) != broker.username:
            broker = replace(broker, username=None, password=None)
            broker = replace(broker, password_file=None, password_env=None, password_credential=None)
    for key, value in typed.items():
        try:
            if value:
                broker = replace(broker, **{key: parse_setting(MqttSettings, key, value)})
        except ValueError:
            raise UserError(f"the broker's {key} is not valid; {_FORM}") from None
    try:
        return Subscription(broker, Topic().parse(topic or "#"))
    except ValueError:
        raise UserError("the topic is not valid; give + or # a whole level, and # the last") from None


def ports(by_id: Path = BY_ID) -> dict[str, str]:
    """This machine's serial ports, by their stable names where they have one, each with what it is."""
    from serial.tools.list_ports import comports

    known = {os.path.realpath(port.device): port.description for port in comports()}
    found = {}
    for link in sorted(by_id.glob("*")):
        device = os.path.realpath(link)
        known.pop(device, None)
        found[str(link)] = f"now {device}"
    return found | {device: "" if what == "n/a" else what for device, what in sorted(known.items())}


def stable_name(port: str, by_id: Path = BY_ID) -> str:
    """The name that stays with the device when ttyUSB0 becomes ttyUSB1."""
    device = os.path.realpath(port)
    links = (str(link) for link in sorted(by_id.glob("*")) if os.path.realpath(link) == device)
    return next(links, port) if device == port else port
