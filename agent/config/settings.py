"""Every setting, each with its name, default, kind, aliases and help text on one line of a dataclass."""

# `_setting` returns a dataclasses.field, so no default is shared.
# ruff: noqa: RUF009

import math
import os
import re
import socket
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, Literal

from agent.config.addresses import (
    ExactTopic,
    Host,
    NotifyUrl,
    PageAddress,
    Port,
    SecretWebAddress,
    Topic,
    UrlPath,
)
from agent.config.kinds import (
    AutoDuration,
    Choice,
    Credential,
    Duration,
    FilePath,
    Integer,
    Kind,
    Name,
    Named,
    NotSet,
    Number,
    Pattern,
    Secret,
    Section,
    Sentence,
    Several,
    Switch,
    Text,
    Window,
)
from agent.device_classes import CLASSES
from agent.formats.decoder import FORMATS
from agent.topics import DISCOVERY_ROOT, is_wildcard

MAX_STREAMS = 2000
WINDOW = Window(2, 100_000)


@dataclass(frozen=True)
class Setting:
    kind: Kind
    help: str
    aliases: tuple[str, ...]


def _setting(default: Any, kind: Kind, help: str, *aliases: str) -> Any:
    """A dataclass field that is a config key. A callable default is a factory."""
    how: dict[str, Any] = {"default_factory" if callable(default) else "default": default}
    return field(**how, repr=not isinstance(kind, Secret), metadata={"setting": Setting(kind, help, aliases)})


def settings_of(cls: type[Any]) -> dict[str, Setting]:
    """By key. An attribute has an underscore after a key that is one of Python's own words."""
    return {each.name.removesuffix("_"): each.metadata["setting"] for each in fields(cls) if each.metadata}


def _host_name() -> str:
    return re.sub(r"[^\w.-]", "-", socket.gethostname()) or "icid"


def _state_dir() -> Path:
    if given := os.environ.get("STATE_DIRECTORY"):
        return Path(given.split(":")[0])  # systemd joins several with colons
    home = os.environ.get("XDG_STATE_HOME", "")
    return Path(home if os.path.isabs(home) else os.path.expanduser("~/.local/state"), "icid-agent")


_YES_NO = Choice({"true": True, "false": False, "yes": True, "no": False, "on": True, "off": False})


@dataclass(frozen=True)
class TlsSettings:
    enabled: bool = _setting(True, _YES_NO, "Whether to use TLS.")
    ca: Path | None = _setting(None, FilePath(), "The certificates to trust, in place of the system's.")
    cert: Path | None = _setting(None, FilePath(), "The agent's own certificate.")
    key: Path | None = _setting(None, FilePath(), "Its private key, unless `cert` holds that too.")
    key_password: str | None = _setting(None, Secret(), "The password of an encrypted key.")
    verify: bool = _setting(True, _YES_NO, "Whether to check the broker's certificate and name.")


_TRANSPORT = Choice({"tcp": "tcp", "websockets": "websockets"})
_PROTOCOL = Choice({"3.1.1": "3.1.1", "5": "5", "5.0": "5"})


@dataclass(frozen=True)
class MqttSettings:
    """Once loaded, `password` holds the secret from whichever key gave it, and `tls` is None if off."""

    host: str = _setting("127.0.0.1", Host(), "The broker's host name or address.")
    port: int = _setting(1883, Integer(1, 65535), "The broker's port; 8883 with TLS.")
    username: str | None = _setting(None, Text(), "The user to log in as.")
    password: str | None = _setting(None, Secret(), "That user's password.")
    keepalive: int = _setting(30, Integer(1, 65535), "Seconds between pings on a quiet connection.")
    password_file: Path | None = _setting(None, FilePath(), "A file that holds the password.")
    password_env: str | None = _setting(None, Text(), "An environment variable that holds the password.")
    password_credential: str | None = _setting(None, Credential(), "A systemd credential that holds it.")
    tls: TlsSettings | None = _setting(None, Section(TlsSettings, short="enabled"), "Encrypt the connection.")
    transport: str = _setting("tcp", _TRANSPORT, "What carries MQTT.")
    path: str = _setting("/mqtt", UrlPath(), "The broker's WebSocket path.")
    protocol: str = _setting("3.1.1", _PROTOCOL, "The version of MQTT.")
    persistent: bool = _setting(True, _YES_NO, "Have the broker keep samples while the agent is away.")
    enabled: bool = _setting(True, Switch(_YES_NO.spellings), "Whether to use a broker at all.")


_RULE = Choice({"calibrated": "calibrated", "paper": "paper"})
_CRITERION = Choice({name: name for name in ("entropy", "variance", "gini")})


@dataclass(frozen=True)
class DetectorSettings:
    window: int = _setting(50, WINDOW, "Samples in an interval.", "w")
    psi: int | Literal["auto"] = _setting("auto", Integer(2, 1024, "auto"), "Centres in a partition.", "ψ")
    alpha: float = _setting(3.0, Number(0, 100), "How far a score must stand out to alert.", "α")
    rule: str = _setting("calibrated", _RULE, "How scores become alerts.")
    partitions: int = _setting(200, Integer(1, 10_000), "Random partitions behind each score.")
    seed: int = _setting(0, Integer(0, 2**63 - 1), "The same seed and samples give the same results.")
    criterion: str = _setting("entropy", _CRITERION, "What the paper's rule chooses psi by.")
    reselect: int = _setting(0, Integer(0, 10**9), "Intervals until it chooses again; 0 for never.")


_PARITIES = {"none": "N", "even": "E", "odd": "O", "N": "N", "E": "E", "O": "O"}


@dataclass(frozen=True)
class SerialSettings:
    port: str = _setting("", Port(), "The device's path, or a pyserial URL.")
    baud: int = _setting(115200, Integer(1, 100_000_000), "The baud rate.")
    bytesize: int = _setting(8, Integer(5, 8), "Data bits.")
    parity: str = _setting("N", Choice(_PARITIES), "The parity bit.")
    stopbits: float = _setting(1, Choice({"1": 1, "1.5": 1.5, "2": 2}), "Stop bits.")
    keep_dtr: bool = _setting(False, _YES_NO, "Leave DTR raised, so that reopening resets no Arduino.")


PRIORITIES = "low", "normal", "urgent"
_PRIORITY = Choice({name: name for name in PRIORITIES})
_CLASS = Choice({name: name for name in CLASSES})
_LIMIT = Number(-1e100, 1e100)
_READINGS = Several(Number(-math.inf, math.inf))


@dataclass(frozen=True)
class FieldSettings:
    """The settings of one field of a stream."""

    min_change: float = _setting(0.0, Number(0, 1e100), "The least move of median or spread to alert on.")
    valid: tuple[float, float] | None = _setting(None, _READINGS, "The lowest and highest true reading.")
    ignore: tuple[float, ...] = _setting((), _READINGS, "Values that the sensor sends for an error.")
    rate: bool = _setting(False, _YES_NO, "Watch how fast this counter grows.")
    unit: str = _setting("", Text(), "The unit that alerts give with its readings.")
    above: float | None = _setting(None, _LIMIT, "Alert when it is above this.")
    below: float | None = _setting(None, _LIMIT, "Alert when it is below this.")
    for_: float = _setting(0.0, Duration(), "How long it must stay beyond that limit.")
    priority: str | None = _setting(None, _PRIORITY, "Of its problems, in place of the stream's.")
    message: str = _setting("", Sentence(), "Your own words, which lead the sentence of its alerts.")
    class_: str | None = _setting(None, _CLASS, "What it is, if its name does not show that.")
    off_delay: float | None = None  # not a key: for how long a discovered switch that never says "off" is on

    @property
    def has_limit(self) -> bool:
        return (self.above, self.below) != (None, None)

    def of_class(self, name: str) -> "FieldSettings":
        """With what the table of classes says, where the owner has said nothing."""
        row = CLASSES[name]
        own = replace(self, class_=name, min_change=self.min_change if row.is_learned else math.inf)
        return own if self.has_limit else replace(own, above=row.above, below=row.below)


_PLAIN_FIELD = FieldSettings()


_SERIAL = Section(SerialSettings, short="port", required=("port",))
_FIELDS = Named(Section(FieldSettings), listed=True)
_OVERRIDES = Section(DetectorSettings, inherits=True)
ALERT_ON = Choice({name: name for name in ("all", "new", "unusual")})
_FORMAT = Choice({name: name for name in ("auto", *FORMATS)})


@dataclass(frozen=True)
class StreamSettings:
    serial: SerialSettings | None = _setting(None, _SERIAL, "The serial port to read.")
    topic: str | None = _setting(None, Topic(), "The MQTT topic to read.")
    topics: dict[str, str] = _setting(dict, Named(ExactTopic()), "Topics to join, by the field each gives.")
    max_streams: int = _setting(
        100, Integer(1, MAX_STREAMS), "The most streams from a wildcard or `split_by`."
    )
    select: dict[str, str] = _setting(dict, Named(Text()), "Values that mark the wanted device's messages.")
    split_by: tuple[str, ...] = _setting((), Several(Text()), "Fields whose values give a stream each.")
    format: str = _setting("auto", _FORMAT, "The format of the messages.")
    columns: tuple[str, ...] = _setting((), Several(Text()), "Names for the columns of each row.")
    pattern: str | None = _setting(None, Pattern(), "A regular expression whose named groups are fields.")
    every: float | None = _setting(None, Duration(0.01), "The step of a regular clock for the samples.")
    silent_after: float | None = _setting(None, AutoDuration(0.01), "How long a silence must last to alert.")
    fields: dict[str, FieldSettings] = _setting(dict, _FIELDS, "The fields to watch, if not all it sends.")
    detector: DetectorSettings = _setting(DetectorSettings, _OVERRIDES, "Overrides for this stream.")
    cooldown: float = _setting(0.0, Duration(), "How long after a change no further one is sent.")
    alert_on: str = _setting(
        NotSet("all"), ALERT_ON, "Which changes are sent: all, new ones, or unusual ones."
    )
    priority: str | None = _setting(None, _PRIORITY, "Of its problems, in place of what their kind gives.")
    remind: float | None = _setting(None, AutoDuration(1), "How often an urgent problem is told again.")
    # Not a key. A running stream puts here the fields whose class it knows, with all that follows from that.
    classed: dict[str, FieldSettings] = field(default_factory=dict, repr=False)

    def of_field(self, name: str) -> FieldSettings:
        return self.classed.get(name) or self.fields.get(name, _PLAIN_FIELD)

    def is_learned(self, name: str) -> bool:
        """Whether the learned checks may alert on the field."""
        return self.of_field(name).min_change < math.inf

    @property
    def device(self) -> str | None:
        """The id of a device that was discovered."""
        return None

    @property
    def port(self) -> str | None:
        return self.serial.port if self.serial else None

    @property
    def filters(self) -> list[str]:
        """Its topics, as the broker is asked for them."""
        if self.serial:
            return []
        return [self.topic] if self.topic else list(self.topics.values())

    @property
    def is_many(self) -> bool:
        """Whether it gives a stream for each device."""
        return bool(self.split_by) or is_wildcard(self.topic or "")

    @property
    def named_fields(self) -> tuple[str, ...]:
        return tuple(self.fields or self.topics)

    @property
    def limits(self) -> dict[str, FieldSettings]:
        """The fields that have one."""
        return {name: each for name, each in (self.fields | self.classed).items() if each.has_limit}


_STREAMS = Named(Section(StreamSettings), Name())


@dataclass(frozen=True)
class NotifySettings:
    url: str = _setting("", NotifyUrl(), "An Apprise URL.")
    from_: str = _setting("low", _PRIORITY, "The least priority that it gets.")


_NOTIFY = Several(Section(NotifySettings, short="url", required=("url",)))


@dataclass(frozen=True)
class WebSettings:
    host: str = _setting("127.0.0.1", Host(), "The address that the page listens on.")
    port: int = _setting(8765, Integer(1, 65535), "The page's port.")
    password_file: Path | None = _setting(None, FilePath(), "A file that holds the page's password.")
    url: str | None = _setting(None, PageAddress(), "The page's address on a phone, for links in messages.")


@dataclass(frozen=True)
class DiscoverSettings:
    enabled: bool = _setting(True, _YES_NO, "Whether to watch the devices that announce themselves.")
    leave_out: tuple[str, ...] = _setting((), Several(Text()), "Devices, or DEVICE.FIELD, not to watch.")
    prefix: str = _setting(DISCOVERY_ROOT, ExactTopic(), "The topic under which devices announce themselves.")


_DISCOVER = Section(DiscoverSettings, short="enabled")


@dataclass(frozen=True)
class Config:
    name: str = _setting(_host_name, Name(), "The agent's name in its topics.")
    state_dir: Path = _setting(_state_dir, FilePath(), "The folder for the agent's state.")
    mqtt: MqttSettings = _setting(
        MqttSettings, Section(MqttSettings, short="enabled"), "The broker, or false."
    )
    notify: tuple[NotifySettings, ...] = _setting((), _NOTIFY, "Apprise URLs to send messages to.")
    notify_file: Path | None = _setting(None, FilePath(), "A file of such URLs, one a line.")
    heartbeat: str | None = _setting(
        None, SecretWebAddress(), "A URL to fetch every 5 minutes while all runs."
    )
    home_assistant: bool = _setting(False, _YES_NO, "Announce the streams to Home Assistant.")
    discover: DiscoverSettings | None = _setting(None, _DISCOVER, "Watch what devices announce, or true.")
    history: bool = _setting(True, _YES_NO, "Keep past alerts and readings.")
    commands: bool = _setting(False, _YES_NO, "Take ack, mute, unmute, fine and test from the broker.")
    web: WebSettings = _setting(WebSettings, Section(WebSettings), "For `icid-agent web`.")
    # Keys are read in this order, and streams inherit from what was read before them.
    detector: DetectorSettings = _setting(DetectorSettings, Section(DetectorSettings), "For every stream.")
    alert_on: str = _setting(
        NotSet("all"), ALERT_ON, "For every stream: all changes, new ones, or unusual ones."
    )
    remind: float | None = _setting(None, AutoDuration(1), "For every stream: how often to tell again.")
    streams: dict[str, StreamSettings] = _setting(dict, _STREAMS, "What to watch, by name.")
