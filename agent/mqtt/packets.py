"""The MQTT packets that come and go by the thousand, many to a system call. paho handles all others.

paho spends three reads on each message and a write on each score. Besides their own cost, each gives the
interpreter to the thread that scores, and waits to have it back.
"""

from collections.abc import Iterable
from typing import TypeAlias

PUBLISH, PUBACK = 0x30, 0x40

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
        if command & 0xF4 != PUBLISH:  # another packet, or QoS 2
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


def publication(topic: str, payload: str, retain: bool, five: bool) -> bytes:
    """A PUBLISH at QoS 0."""
    name = topic.encode()
    body = len(name).to_bytes(2) + name + b"\0" * five + payload.encode()
    head, length = bytearray([PUBLISH | retain]), len(body)
    while length > 127:
        head.append(length & 127 | 128)
        length >>= 7
    return bytes([*head, length]) + body


def acknowledgements(packet_ids: Iterable[int]) -> bytes:
    return b"".join(bytes([PUBACK, 2]) + number.to_bytes(2) for number in packet_ids)
