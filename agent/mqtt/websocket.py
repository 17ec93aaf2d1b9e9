"""A WebSocket client (RFC 6455) that looks to paho like a socket.

paho's own holds each frame whole, whatever its size, answers pings unmasked, and does not tell why a
handshake failed. This one passes bytes on as they come, and holds at most one frame that is going out.
"""

import base64
import contextlib
import hashlib
import os
import re
import socket

from agent.inputs.worker import Outage

MAX_ANSWER = 16 << 10  # bytes of HTTP headers
MAX_FRAME = 16 << 10  # bytes in a frame that is sent
_BINARY, _CLOSE, _PING, _PONG = 2, 8, 9, 10
_ACCEPT = b"258EAFA5-E914-47DA-95CA-C5AB0DC85B11"


def _frame(opcode: int, data: bytes) -> bytes:
    size, mask = len(data), os.urandom(4)
    length = bytes([0x80 | size]) if size < 126 else b"\xfe" + size.to_bytes(2)
    masked = int.from_bytes(data) ^ int.from_bytes((mask * (size // 4 + 1))[:size])
    return bytes([0x80 | opcode]) + length + mask + masked.to_bytes(size)


def upgrade(link: socket.socket, authority: str, path: str) -> "WebSocket":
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
    def __init__(self, link: socket.socket) -> None:
        self._link = link
        self.fileno, self.close, self.setblocking = link.fileno, link.close, link.setblocking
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
        taken, self._taken = self._taken, 0
        return taken

    def _flush(self) -> None:
        while self._out:
            del self._out[: self._link.send(bytes(self._out))]
