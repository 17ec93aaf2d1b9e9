"""The MQTT packets that come and go by the thousand, many to a system call, and the framing of all.

paho spends three reads on each message and a write on each score. Besides their own cost, each gives the
interpreter to the thread that scores, and waits to have it back.
"""

from collections.abc import Iterable
from typing import TypeAlias

CONNACK, PUBLISH, PUBACK = 0x20, 0x30, 0x40
PING = b"\xc0\x00"
# mosquitto refuses a payload over its limit with this code or, in later versions, with one that no PUBACK
# may have and that paho raises an error for.
TOO_LARGE, _PACKET_TOO_LARGE = 0x83, 0x95
_PUBACK_CODES = 0x00, 0x10, 0x80, 0x83, 0x87, 0x90, 0x91, 0x97, 0x99

# Topic, payload, whether retained, and the packet id to acknowledge, or None at QoS 0.
Incoming: TypeAlias = tuple[bytes, bytes, bool, int | None]


def leading_messages(data: bytes, start: int, five: bool) -> tuple[list[Incoming], int]:
    """The whole PUBLISH packets from `start` on, and where they end. Any that is unusual ends them.

    >>> leading_messages(b"\\x30\\x05\\x00\\x01t21" b"\\x33\\x06\\x00\\x01t\\x00\\x097", 0, False)
    ([(b't', b'21', False, None), (b't', b'7', True, 9)], 15)
    """
    messages: list[Incoming] = []
    size = len(data)
    while start + 5 <= size:
        command, length, body = data[start], data[start + 1], start + 2
        if command & 0xFC != PUBLISH:  # another packet, QoS 2, or one that is sent again
            break
        if length > 127:
            if data[body] > 127:
                break
            length, body = length - 128 + (data[body] << 7), body + 1
        end, topic_end = body + length, body + 2 + (data[body] << 8 | data[body + 1])
        payload = topic_end + (command & 2) + five
        if not body + 2 < topic_end <= payload <= end <= size:
            break
        packet_id = data[topic_end] << 8 | data[topic_end + 1] if command & 2 else None
        if five:  # properties, of which none is used
            if data[payload - 1] > min(127, end - payload):
                break
            payload += data[payload - 1]
        messages.append((data[body + 2 : topic_end], data[payload:end], command & 1 == 1, packet_id))
        start = end
    return messages, start


def first_packet(data: bytearray, limit: int) -> tuple[int, int] | None:
    """Where the first packet's body starts and ends, once all of it, or `limit` bytes of it, are here."""
    length, start = _read_length(data, 1)
    return (start, start + length) if start + min(length, limit) <= len(data) else None


def without_properties(command: int, body: bytearray, five: bool) -> bytes:
    """None is used, and paho hangs up on some that brokers pass on, which then come again for ever."""
    if five and command & 0xF0 == PUBLISH:
        start = 2 + int.from_bytes(body[:2]) + 2 * bool(command & 0x06)  # past the topic and the packet id
        length, first = _read_length(body, start)
        body[start : first + length] = b"\0"
    elif five and command == PUBACK and len(body) > 2 and body[2] not in _PUBACK_CODES:
        body[2] = TOO_LARGE if body[2] == _PACKET_TOO_LARGE else 0x80
    return _packet(command, body)


def publication(topic: str, payload: str, retain: bool, five: bool) -> bytes:
    """A PUBLISH at QoS 0."""
    name = topic.encode()
    return _packet(PUBLISH | retain, len(name).to_bytes(2) + name + b"\0" * five + payload.encode())


def publication_size(topic: str, payload_size: int, five: bool) -> int:
    """The bytes of a PUBLISH at QoS 1."""
    length = 2 + len(topic.encode()) + 2 + five + payload_size
    return 1 + (length.bit_length() + 6) // 7 + length


def acknowledgements(packet_ids: Iterable[int]) -> bytes:
    return b"".join(bytes([PUBACK, 2]) + number.to_bytes(2) for number in packet_ids)


def _packet(command: int, body: bytes | bytearray) -> bytes:
    head, length = bytearray([command]), len(body)
    while length > 127:
        head.append(length & 127 | 128)
        length >>= 7
    return bytes([*head, length]) + body


def _read_length(data: bytearray, start: int) -> tuple[int, int]:
    """A Variable Byte Integer and where it ends, which is past the data if some of it is missing."""
    length = 0
    for index, byte in enumerate(data[start : start + 4]):
        length |= (byte & 127) << 7 * index
        if byte < 128:
            return length, start + index + 1
    if len(data) >= start + 4:
        raise ConnectionError("not a valid MQTT packet")
    return 0, len(data) + 1
