"""Cuts a stream of bytes into lines, and takes a frame or a logger's prefix off each.

The lines do not depend on how the blocks were cut.
"""

import re
from functools import lru_cache

from agent.formats.values import EXCERPT, MAX_LINE, Refused, Unreadable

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


# Firmware logs: a logger's wrapping, and talk about the device that is no reading.

_BOOT = re.compile(r"(?:rst|load|configsip|clk_drv|SPIWP): ?0|mode:[DQ](?:IO|OUT),|ets [A-Z]")
_MONITOR = re.compile(r"[0-9]{2}:[0-9:.]++ -?> ")  # the time stamp of Arduino's or PlatformIO's monitor
_ESP_IDF = re.compile(r"([EWIDV]) \([0-9:.]++\) ([^:]{1,40}+): ?")
_ESPHOME = re.compile(r"(?:\[[ 0-9:.]++\])?\[([EWICDV]|VV)\]\[([^\]:]*+)[^\]]*+\](?: \w++\(\))?: *+")
_STATE = re.compile(r"'([^']++)'(?:: Sending state | >> )(\S++)")
_TASMOTA = re.compile(r"[0-9]{2}:[0-9:.]++ [A-Z]{3}: (?:(?:\S*/)?SENSOR = (?=\{))?")
_TROUBLE = re.compile(r"(?:\[[^\]]*+\] ?){0,2}\[(?:e|w|err|error|warn|warning|fatal|boot|setup)\]", re.I)
# The parts of an ESP's system that log numbers of their own.
_SYSTEM = re.compile(
    r"(?:boot|cpu_start|esp|heap|spi_flash|wifi|phy|gpio|uart|main_task|app_init|app_start|efuse|sleep|"
    r"system_api|nvs|mqtt|api|ota|mdns|sntp|ble|bt|btdm|nimble|pp|net80211|i2c|logger)(?![a-z])",
    re.IGNORECASE,
)
# Labels of what a device is, and of what it is doing. The second kind comes with whole numbers.
_IDENTITY = re.compile(
    r"(?:^|[ _])(?:version|ver|firmware|fw|sdk|build|revision|rev|baud|baud ?rate|id|address|addr|port|"
    r"serial number|(?:cpu|flash|crystal|xtal) \w+|cores|wifi channel|(?:min|max) (?:value|delay)|"
    r"resolution|(?:sample|sampling) (?:rate|interval))\.?$",
    re.IGNORECASE,
)
_PROGRESS = re.compile(
    r"\b(?:error|err|errno|warning|failed|attempt|retry|retrying|(?:re|dis)?connect(?:ing|ed)|starting|"
    r"started|booting|initiali[sz]\w+|calibrating|waiting|found|rc|reset reason|boot (?:count|number))\b",
    re.IGNORECASE,
)
# Words that report on the device rather than name what it measures.
STATUS = re.compile(
    r"\b(?:error|failed|fail|ready|starting|started|booting|retrying|connecting|connected|found|"
    r"test|demo|example|sketch|firmware|init|initiali[sz]\w+|calibrating|setup|reconnecting|disconnected|"
    r"done|ok|hello|waiting|online|offline|not|to)\b",
    re.IGNORECASE,
)


def unwrap(text: str) -> str:
    """What the line says without its logger's prefix. Raises Refused if that cannot be a reading."""
    if _BOOT.match(text):
        raise Refused("a boot message")
    if match := _MONITOR.match(text):
        text = text[match.end() :]
    if match := _ESP_IDF.match(text) or _ESPHOME.match(text):
        if state := _STATE.match(text, match.end()):
            return f"{state[1]}: {state[2]}"
        # ESPHome's drivers log what its `sensor` part then logs again, under the user's name for it.
        driver = match.re is _ESPHOME and text.startswith("Got ", match.end())
        if match[1] in "EWC" or driver or _SYSTEM.match(match[2]):
            raise Refused("a log message")
        return text[match.end() :]
    if match := _TASMOTA.match(text):
        if match[0].endswith("= "):
            return text[match.end() :]
        if not text[match.end() :][:1].isdigit():
            raise Refused("a log message")
    if _TROUBLE.match(text):
        raise Refused("a log message")
    return text


@lru_cache(maxsize=256)
def is_banner(label: str, whole: bool) -> bool:
    """Whether a number with this label tells of the device, and not of what it measures."""
    return ".." in label or bool(_IDENTITY.search(label) or (whole and _PROGRESS.search(label)))
