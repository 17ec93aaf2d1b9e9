"""The secrets and TLS files that the `mqtt` section points to, and how it connects, in words.

No message from here quotes a secret, or the value of a key in which one may be typed by mistake.
"""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from agent.config.kinds import MAX_TEXT, Secret
from agent.config.settings import MqttSettings, TlsSettings
from agent.config.tree import BadSetting

if TYPE_CHECKING:
    import ssl

TLS_PORT = 8883
FOLDER = "CREDENTIALS_DIRECTORY"
PASSWORD_KEYS = ("password", "password_file", "password_env", "password_credential")


class LoginError(BadSetting):
    """A key under `mqtt`, and what is wrong there."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(("mqtt", *key.split(".")), problem)


class NoCredentials(LoginError):
    """No mistake in the config: only a service has the folder."""

    def __init__(self, key: str) -> None:
        super().__init__(key, f"${FOLDER} is not set; run under systemd, with LoadCredential= in the unit")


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


def read_at_once(path: Path, most: int) -> bytes:
    """Up to `most` bytes. A pipe that nobody writes to must not hold up a reload."""
    with open(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb") as file:
        return file.read(most) or b""


def _read(key: str, path: Path) -> str:
    try:
        data = read_at_once(path, 2 * MAX_TEXT)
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
    notes = [f"password from {key}" for key in PASSWORD_KEYS[1:] if getattr(mqtt, key)]
    if mqtt.tls:
        notes.append("TLS" if mqtt.tls.verify else "TLS without verification")
        notes += ["client certificate"] if mqtt.tls.cert else []
    notes += ["WebSockets"] if mqtt.transport == "websockets" else []
    notes += ["MQTT 5"] if mqtt.protocol == "5" else []
    notes += [] if mqtt.persistent else ["no persistent session"]
    try:
        password(mqtt)
        for key, path in _tls_files(mqtt.tls or TlsSettings()).items():
            locate(key, path)
    except NoCredentials:
        notes.append("credentials not checked outside systemd")
    return f" ({', '.join(notes)})" if notes else ""


def _tls_files(tls: TlsSettings) -> dict[str, Path]:
    return {f"tls.{key}": path for key in ("ca", "cert", "key") if (path := getattr(tls, key))}


def tls_context(tls: TlsSettings) -> "ssl.SSLContext":
    """Raises LoginError, with the file at fault. Made for each connection, so a renewal needs no restart."""
    import ssl  # which is slow to import, and which most commands can do without

    files = {key: _readable(key, locate(key, path)) for key, path in _tls_files(tls).items()}
    # Not create_default_context: from Python 3.13 it refuses the CAs that the usual guides make.
    made = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    made.minimum_version = ssl.TLSVersion.TLSv1_2
    made.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN  # `ca` may be an intermediate
    if not tls.verify:
        made.check_hostname = False
        made.verify_mode = ssl.CERT_NONE
    elif "tls.ca" in files:
        _trust(made, "tls.ca", files["tls.ca"])
    else:
        made.load_default_certs()
    if "tls.cert" in files:
        _trust(ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), "tls.cert", files["tls.cert"])  # is it one at all?
        _identify(made, files["tls.cert"], files.get("tls.key"), tls.key_password)
    return made


def _readable(key: str, path: Path) -> Path:
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):
        raise LoginError(key, "not a readable file; give the path of one that the agent's user may read")
    return path


def _trust(made: "ssl.SSLContext", key: str, path: Path) -> None:
    try:
        made.load_verify_locations(path)
    except OSError:
        raise LoginError(key, "holds no certificate; give a PEM file, with BEGIN CERTIFICATE") from None


def _identify(made: "ssl.SSLContext", cert: Path, key: Path | None, key_password: str | None) -> None:
    where = "tls.key" if key else "tls.cert"
    encrypted = False

    def answer() -> str:  # without a callback, OpenSSL would ask at the terminal
        nonlocal encrypted
        encrypted = True
        if key_password is None:
            raise LoginError(where, "the key is encrypted; add `key_password`")
        return key_password

    try:
        made.load_cert_chain(cert, key, answer)
    except (OSError, ValueError) as error:
        reason = getattr(error, "reason", None) or ""
        if "MISMATCH" in reason or reason == "NO_CERTIFICATE_ASSIGNED":
            raise LoginError(where, "the key is not that of `cert`; give the pair") from None
        if "TOO_SMALL" in reason or "TOO_WEAK" in reason:
            raise LoginError("tls.cert", "is too weak for OpenSSL; make a new one") from None
        if encrypted:
            raise LoginError("tls.key_password", "does not open the key; correct it") from None
        raise LoginError(where, "holds no private key; give a PEM file as `key`") from None
