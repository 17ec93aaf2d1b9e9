"""Opens the socket to the broker, through TLS and WebSockets as configured, or says why it cannot."""

import base64
import contextlib
import hashlib
import os
import re
import socket
import ssl
import time

from agent.config import MqttSettings
from agent.config.login import tls_context
from agent.inputs.worker import Outage

CONNECT_WITHIN = 5.0
HANDSHAKE_WITHIN = 15.0  # for each step; a small board is slow at TLS

# OpenSSL's X509_V_ERR codes.
_DATES = {9: "is not valid yet", 10: "has expired"}
_WRONG_NAME = (62, 64)

# For WebSockets.
MAX_ANSWER = 16 << 10  # bytes of HTTP headers
MAX_FRAME = 16 << 10  # bytes in a frame that is sent
_BINARY, _CLOSE, _PING, _PONG = 2, 8, 9, 10
_ACCEPT = b"258EAFA5-E914-47DA-95CA-C5AB0DC85B11"


class NotListening(Outage):
    """The broker's machine answers, but the broker is not running."""


def open_socket(settings: MqttSettings) -> "socket.socket | WebSocket":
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
        return _upgrade(link, _authority(settings), settings.path) if settings.transport != "tcp" else link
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


def _frame(opcode: int, data: bytes) -> bytes:
    size = len(data)
    mask = os.urandom(4)
    length = bytes([0x80 | size]) if size < 126 else b"\xfe" + size.to_bytes(2)
    masked = int.from_bytes(data) ^ int.from_bytes((mask * (size // 4 + 1))[:size])
    return bytes([0x80 | opcode]) + length + mask + masked.to_bytes(size)


def _upgrade(link: socket.socket, authority: str, path: str) -> "WebSocket":
    """Raises Outage or OSError. The path is never quoted: it may hold a token."""
    key = base64.b64encode(os.urandom(16))
    link.sendall(
        f"GET {path} HTTP/1.1\r\nHost: {authority}\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
        f"Sec-WebSocket-Key: {key.decode()}\r\nSec-WebSocket-Version: 13\r\n"
        "Sec-WebSocket-Protocol: mqtt\r\n\r\n".encode()
    )
    answer = bytearray()
    with contextlib.suppress(ConnectionError):
        while not answer.endswith(b"\r\n\r\n") and len(answer) < MAX_ANSWER and (byte := link.recv(1)):
            answer += byte
    if not (status := re.match(rb"HTTP/1\.\d (\d{3})", answer)):
        raise Outage("no answer to the WebSocket request; check `port`, `transport`, `path` and `tls`")
    if status[1] != b"101":
        raise Outage(f"the WebSocket request was refused with HTTP {status[1].decode()}; check `path`")
    if base64.b64encode(hashlib.sha1(key + _ACCEPT, usedforsecurity=False).digest()) not in answer:
        raise Outage("the answer to the WebSocket request is not valid; check `port` and `path`")
    return WebSocket(link)


class WebSocket:
    """A WebSocket client (RFC 6455) that looks to paho like a socket.

    paho's own holds each frame whole, whatever its size, answers pings unmasked, and does not tell why a
    handshake failed. This one passes bytes on as they come, and holds at most one frame that is going out.
    """

    def __init__(self, link: socket.socket) -> None:
        self._link = link
        self.fileno = link.fileno
        self.close = link.close
        self.setblocking = link.setblocking
        self._head = bytearray()  # of the frame that is coming in; a control frame is held whole
        self._left = 0  # bytes of a data frame still to come
        self._out = bytearray()
        self._taken = 0  # how many of the caller's bytes `_out` stands for

    def pending(self) -> int:
        return self._link.pending() if hasattr(self._link, "pending") else 0

    def recv(self, size: int) -> bytes:
        if not self._left:
            try:
                self._next_frame()
            except EOFError:
                return b""
            if not self._left:
                raise BlockingIOError
        data = self._link.recv(min(size, self._left))
        self._left -= len(data)
        return data

    def _need(self, size: int) -> bytearray:
        while len(self._head) < size:
            if not (data := self._link.recv(size - len(self._head))):
                raise EOFError
            self._head += data
        return self._head

    def _next_frame(self) -> None:
        head = self._need(2)
        opcode, size = head[0] & 0x0F, head[1]
        if opcode == _CLOSE:
            raise EOFError
        if size & 0x80 or (opcode > _CLOSE and size > 125):
            raise ConnectionError("not a valid WebSocket frame")
        if opcode < _CLOSE:
            self._left = size if size < 126 else int.from_bytes(self._need(4 if size == 126 else 10)[2:])
        else:
            body = bytes(self._need(2 + size)[2:])
            if opcode == _PING and len(self._out) < 2 * MAX_FRAME:
                self._out += _frame(_PONG, body)
                with contextlib.suppress(OSError):  # it then leaves with the next frame
                    self._flush()
        self._head.clear()

    def send(self, data: bytes | bytearray) -> int:
        """After an error that means "later", the caller offers the same bytes again, and may add more."""
        if not self._taken:
            self._taken = min(len(data), MAX_FRAME)
            self._out += _frame(_BINARY, bytes(data[: self._taken]))
        self._flush()
        taken = self._taken
        self._taken = 0
        return taken

    def _flush(self) -> None:
        while self._out:
            del self._out[: self._link.send(bytes(self._out))]
