"""Cuts a stream of bytes into lines. The lines do not depend on how the blocks were cut."""

import re

from agent.formats.values import EXCERPT, MAX_LINE, Unreadable

# The ends of a frame that are followed by a checksum, which may be any byte: ETX, and VE.Direct's last line.
_FRAME_END = re.compile(r"\x03.?|Checksum\t.?(?::[0-9A-F]++)?")


def unframed(line: str) -> str:
    """The line without the STX and ETX that meters and scales put around their text."""
    if _FRAME_END.fullmatch(line):
        return ""
    text = line.strip("\x02\x03")
    return line if 0 < len(text) < 3 else text  # so short a text is as likely noise


class LineSplitter:
    """Lines end in LF, CRLF or CR. Empty ones are given too, so that lines can be counted."""

    __slots__ = ("_after_cr", "_overlong", "_unfinished")

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        """Drop the unfinished line, as after a port was lost."""
        self._unfinished = b""
        self._after_cr = False
        self._overlong = False  # the current line was reported, and the rest of it is skipped

    def feed(self, block: bytes) -> list[bytes | Unreadable]:
        """The lines that this block completes, without their ends."""
        if not block:
            return []
        if self._after_cr and block[0] == 10:
            block = block[1:]
        self._after_cr = block.endswith(b"\r")
        lines = block.splitlines()
        rest = lines.pop() if lines and block[-1] not in b"\r\n" else b""
        may_be_long = len(self._unfinished) + len(block) > MAX_LINE
        if lines:
            if self._overlong:
                del lines[0]
            else:
                lines[0] = self._unfinished + lines[0]
            self._unfinished, self._overlong = rest, False
        elif not self._overlong:
            self._unfinished += rest
        if not may_be_long:
            return [*lines]
        results = [line if len(line) <= MAX_LINE else _too_long(line) for line in lines]
        if len(self._unfinished) > MAX_LINE:
            results.append(_too_long(self._unfinished))
            self._unfinished, self._overlong = b"", True
        return results


def _too_long(line: bytes) -> Unreadable:
    return Unreadable(f"a line longer than {MAX_LINE // 1024} KiB", line[:EXCERPT])
