"""Opens the socket to the broker, through TLS and WebSockets as configured, or says why it cannot."""

import contextlib
import socket
import ssl
import time

from agent.config import MqttSettings
from agent.config.login import tls_context
from agent.inputs.worker import Outage
from agent.mqtt.websocket import WebSocket, upgrade

CONNECT_WITHIN = 5.0
HANDSHAKE_WITHIN = 15.0  # for each step; a small board is slow at TLS

# OpenSSL's X509_V_ERR codes.
_DATES = {9: "is not valid yet", 10: "has expired"}
_WRONG_NAME = (62, 64)


class NotListening(Outage):
    """The broker's machine answers, but the broker is not running."""


def open_socket(settings: MqttSettings) -> socket.socket | WebSocket:
    """Raises Outage with the cause and the cure, or LoginError for a TLS file."""
    try:
        tls = tls_context(settings.tls) if settings.tls else None
        link = socket.create_connection((settings.host, settings.port), CONNECT_WITHIN)
    except (socket.gaierror, UnicodeError):
        raise Outage("cannot resolve the host name") from None
    except OSError as error:
        kind = NotListening if isinstance(error, ConnectionRefusedError) else Outage
        raise kind(f"cannot connect: {error.strerror or error}") from None
    # Small packets must not wait for the acknowledgement of the one before.
    with contextlib.suppress(OSError):
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    link.settimeout(HANDSHAKE_WITHIN)
    try:
        if tls:
            link = _secure(link, tls, settings)
        return upgrade(link, _authority(settings), settings.path) if settings.transport != "tcp" else link
    except (OSError, Outage) as error:
        link.close()
        if isinstance(error, Outage):
            raise
        cause = f"no answer to the WebSocket request ({error.strerror or error}); check `port` and `tls`"
        raise Outage(tls_refusal(error, settings) or cause) from None


def _secure(link: socket.socket, tls: ssl.SSLContext, settings: MqttSettings) -> socket.socket:
    try:
        return tls.wrap_socket(link, server_hostname=settings.host.rstrip("."))
    except OSError as error:
        why = getattr(error, "reason", None) or error.strerror or "timed out"
        cause = f"the TLS handshake failed ({why}); is this a plain port? Check `port` and `tls`"
        raise Outage(tls_refusal(error, settings) or cause) from None


def _authority(settings: MqttSettings) -> str:
    host = f"[{settings.host}]" if ":" in settings.host else settings.host.encode("idna").decode()
    return host if settings.port == (443 if settings.tls else 80) else f"{host}:{settings.port}"


def no_answer(data: bytes, settings: MqttSettings) -> str:
    """The cause and the cure, if the first byte from the broker does not begin an answer to the login."""
    if data == b"H":
        return "it answers in HTTP; set `transport: websockets`, or check `port`"
    what = "its answer is not MQTT" if data else "it hung up before the login"
    if not settings.tls:
        return f"{what}; does this port need TLS or WebSockets? Check `port`, `tls` and `transport`"
    return f"{what}; does it need a client certificate, or another one? Check `tls.cert` and `transport`"


def tls_refusal(error: OSError, settings: MqttSettings) -> str | None:
    """The cause and the cure, if one side refused the other's certificate."""
    if isinstance(error, ssl.SSLCertVerificationError):
        if error.verify_code in _DATES:
            today = time.strftime("%Y-%m-%d %H:%M UTC", time.gmtime())
            cure = f"renew it, or set this machine's clock, which says {today}"
            return f"the broker's certificate {_DATES[error.verify_code]}; {cure}"
        if error.verify_code in _WRONG_NAME:
            return f"the broker's certificate is not for {settings.host}; set `host` to a name that it lists"
        return f"the broker's certificate is not trusted ({error.verify_message}); give its CA as `tls.ca`"
    reason = getattr(error, "reason", None) or ""
    if "ALERT" not in reason:
        return None
    alert = reason.partition("ALERT_")[2].replace("_", " ").lower()
    if "PROTOCOL_VERSION" in reason:
        return "the broker offers neither TLS 1.2 nor 1.3; update it"
    if not (settings.tls and settings.tls.cert):
        if "CERTIFICATE" in reason:
            return "the broker requires a client certificate; add `tls.cert` and `tls.key`"
        return f"the broker refused TLS ({alert}); it may require a client certificate, `tls.cert`"
    return f"the broker refused TLS ({alert}); check that it trusts `tls.cert`, and its dates"
