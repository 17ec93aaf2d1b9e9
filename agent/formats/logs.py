"""Firmware logs: takes a logger's wrapping off a line, and knows talk about the device from a reading."""

import re
from functools import lru_cache

from agent.formats.values import Refused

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
