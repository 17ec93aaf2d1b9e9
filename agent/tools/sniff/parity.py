"""Reads 7E1 and 7O1 from a port that was opened as 8N1.

All three frames are ten bits long, so the parity bit arrives as the top bit of each byte. There is no need
to open the port again, which would halve the listening time and reset some devices.
"""

LEAST_BYTES = 24  # random bytes all have one parity once in eight million times
WRONG_SHARE = 0.05  # the port may be opened in the middle of a byte
_TEXT = frozenset([*range(32, 127), *b"\t\r\n\x02\x03"])  # meters put STX and ETX around a telegram
_SEVEN_BITS = bytes(byte & 0x7F for byte in range(256))


class Parity:
    def __init__(self) -> None:
        self.found: str | None = None  # "even" or "odd", once seven data bits are certain
        self._held = b""
        self._bytes = self._high = 0
        self._fit = [0, 0]  # bytes that are text with even parity, and with odd

    def feed(self, data: bytes) -> bytes:
        """The bytes as the device meant them. A few are held back while that is in doubt."""
        if self.found:
            return data.translate(_SEVEN_BITS)
        self._held += data
        self._bytes += len(data)
        for byte in data:
            self._high += byte >> 7
            self._fit[byte.bit_count() % 2] += byte & 0x7F in _TEXT
        fits = self._high and self._bytes - max(self._fit) <= 1 + WRONG_SHARE * self._bytes
        if fits and self._bytes < LEAST_BYTES:
            return b""
        if fits and self._high > 1 + WRONG_SHARE * self._bytes:
            self.found = "even" if self._fit[0] > self._fit[1] else "odd"
            return self.rest().translate(_SEVEN_BITS)
        return self.rest()

    def rest(self) -> bytes:
        held, self._held = self._held, b""
        return held
