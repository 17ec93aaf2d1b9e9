"""Settles the `mqtt` section: its rules across keys, the secrets it points to, and its TLS files.

No message from here quotes a secret, or the value of a key in which one may be typed by mistake.
"""

import os
from dataclasses import replace
from pathlib import Path

from agent.config.kinds import MAX_TEXT, Secret
from agent.config.settings import Config, MqttSettings, TlsSettings
from agent.config.tree import Mistake

TLS_PORT = 8883
FOLDER = "CREDENTIALS_DIRECTORY"
_SOURCES = ("password", "password_file", "password_env", "password_credential")
_TLS_FILES = ("ca", "cert", "key")


class LoginError(Exception):
    """A key under `mqtt`, and what is wrong there."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(f"mqtt.{key}: {problem}")
        self.path, self.problem = ("mqtt", *key.split(".")), problem


class NoCredentials(LoginError):
    """No mistake in the config: only a service has the folder."""

    def __init__(self, key: str) -> None:
        super().__init__(key, f"${FOLDER} is not set; run under systemd, with LoadCredential= in the unit")


def settle(config: Config, lines: dict[tuple[str, ...], int], strict: bool) -> Config:
    """The config with its password read. Unless `strict`, a secret out of reach fails only a connection."""
    mqtt = config.mqtt
    if mqtt.tls and not mqtt.tls.enabled:
        mqtt = replace(mqtt, tls=None)
    if mqtt.tls and ("mqtt", "port") not in lines:
        mqtt = replace(mqtt, port=TLS_PORT)
    try:
        _check(mqtt, has_path=("mqtt", "path") in lines)
        try:
            mqtt = replace(mqtt, password=password(mqtt))
        except LoginError as error:
            if strict and not isinstance(error, NoCredentials):
                raise
        if strict and mqtt.tls:
            from agent.config.tls import context  # ssl is slow to import

            context(mqtt.tls)
    except NoCredentials:
        pass
    except LoginError as error:
        line = lines.get(error.path) or lines.get(error.path[:2], 1)
        raise Mistake(line, error.path, error.problem) from None
    return replace(config, mqtt=mqtt)


def _check(mqtt: MqttSettings, has_path: bool) -> None:
    given = [key for key in _SOURCES if getattr(mqtt, key) is not None]
    if len(given) > 1:
        raise LoginError(given[1], f"`{given[0]}` gives the password too; keep one")
    if given and mqtt.username is None:
        raise LoginError(given[0], "MQTT sends no password without a user; add `username`")
    if has_path and mqtt.transport != "websockets":
        raise LoginError("path", "only WebSockets have a path; add `transport: websockets`")
    if tls := mqtt.tls:
        if not tls.cert and (tls.key or tls.key_password is not None):
            raise LoginError("tls.key" if tls.key else "tls.key_password", "has no certificate; add `cert`")
        if tls.ca and not tls.verify:
            raise LoginError("tls.ca", "is not used with `verify: false`; keep one")


def password(mqtt: MqttSettings) -> str | None:
    """From wherever the settings point. Raises LoginError."""
    if mqtt.password is not None:
        return mqtt.password
    if mqtt.password_file:
        return _read("password_file", locate("password_file", mqtt.password_file))
    if mqtt.password_credential:
        return _read("password_credential", _folder("password_credential") / mqtt.password_credential)
    if mqtt.password_env:
        if (text := os.environ.get(mqtt.password_env)) is None:
            raise LoginError("password_env", "no such environment variable; set it, or give its name")
        return _plain("password_env", text)
    return None


def locate(key: str, path: Path) -> Path:
    """The file that `path` means, where it may start with $CREDENTIALS_DIRECTORY."""
    for index, part in enumerate(path.parts):  # the reader has put the config's folder in front
        if part in (f"${FOLDER}", f"${{{FOLDER}}}"):
            return _folder(key).joinpath(*path.parts[index + 1 :])
    if path.is_relative_to("/run/credentials") and not os.environ.get(FOLDER) and not os.path.exists(path):
        raise NoCredentials(key)
    return path


def _folder(key: str) -> Path:
    if not (folder := os.environ.get(FOLDER)):
        raise NoCredentials(key)
    return Path(folder)


def _read(key: str, path: Path) -> str:
    try:
        # A pipe that nobody writes to must not hold up a reload.
        with open(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb") as file:
            data = file.read(2 * MAX_TEXT) or b""
    except OSError as error:
        raise LoginError(key, f"{error.strerror}; name a file that the agent's user may read") from None
    return _plain(key, data.decode("utf-8-sig", "surrogateescape").rstrip("\r\n"))


def _plain(key: str, text: str) -> str:
    try:
        return Secret().parse(text or " ")  # here, nothing at all is a mistake
    except ValueError as error:
        raise LoginError(key, f"the password {error}") from None


def describe(mqtt: MqttSettings) -> str:
    """How the agent connects, where that is not the default: a tail for the broker's address."""
    notes = [f"password from {key}" for key in _SOURCES[1:] if getattr(mqtt, key)]
    if mqtt.tls:
        notes.append("TLS" if mqtt.tls.verify else "TLS without verification")
        notes += ["client certificate"] if mqtt.tls.cert else []
    notes += ["WebSockets"] if mqtt.transport == "websockets" else []
    notes += ["MQTT 5"] if mqtt.protocol == "5" else []
    notes += [] if mqtt.persistent else ["no persistent session"]
    try:
        password(mqtt)
        for key, path in tls_files(mqtt.tls or TlsSettings()).items():
            locate(key, path)
    except NoCredentials:
        notes.append("credentials not checked outside systemd")
    return f" ({', '.join(notes)})" if notes else ""


def tls_files(tls: TlsSettings) -> dict[str, Path]:
    return {f"tls.{key}": path for key in _TLS_FILES if (path := getattr(tls, key))}
