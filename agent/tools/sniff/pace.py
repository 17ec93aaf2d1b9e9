"""The settings that depend on when a device speaks: `every`, `silent_after` and the window.

A few minutes show neither a Wi-Fi dropout nor a quiet night, and the daemon would alert on the first few of
each while it learns them. So the kind of device decides.
"""

from collections.abc import Iterator
from itertools import pairwise

from agent.config import DetectorSettings
from agent.config.kinds import spell_duration
from agent.streams.field_names import BATTERY
from agent.tools.sniff.choice import Choice, is_plug, watched
from agent.tools.sniff.survey import Tally

# Seconds between reports. A faster sensor's owner wants to hear at once, and a slower one's learned limit
# outlasts a dropout anyway.
_DROPOUTS_MATTER = 5.0, 900.0
_LEAST_SAMPLES = 4
_CYCLES = 7200.0  # seconds in which most appliances switch on and off twice
_LONGEST_WINDOW = 1000  # samples; more would cost a plug that reports each second much memory


def lines(tally: Tally, choices: dict[str, Choice], is_wired: bool) -> Iterator[str]:
    kinds = {choice.kind for choice in watched(choices).values()}
    if is_plug(tally):
        # No `every`: it would fill a dropout with the last reading, which is then learned as a long rest.
        window = min(round(_CYCLES / (tally.mean_pause() or _CYCLES), -1), _LONGEST_WINDOW)
        if window > DetectorSettings.window:
            yield f"    detector: {{window: {window:.0f}}}  # samples; enough for it to switch on and off"
    elif not tally.split_by and (step := tally.step()):
        yield every(step)
    elif kinds == {"switch"} and not _is_regular(tally):
        yield "    every: 1m  # a switch that stays open sends nothing new, so its state is held"
    if line := silent_after(tally, choices, is_wired):
        yield line


def every(step: int) -> str:
    return f"    every: {spell_duration(step)}  # it reports unevenly; this puts it on a regular clock"


def silent_after(tally: Tally, choices: dict[str, Choice], is_wired: bool) -> str | None:
    """None leaves the limit to be learned."""
    kinds = {choice.kind for choice in watched(choices).values()}
    has_battery = any(choice.note == BATTERY for choice in choices.values())
    pause = tally.mean_pause() or 0.0
    if kinds == {"switch"} and has_battery:
        return "    silent_after: 2d  # a flat battery; a switch may have nothing to say for a day"
    if kinds == {"switch"} and not _is_regular(tally):
        return "    silent_after: never  # it may speak only when it switches"
    if "rate" in kinds and not is_plug(tally) and not _repeats_itself(tally, choices):
        return "    silent_after: 2d  # a meter may speak only while it counts"
    if has_battery and not (0 < pause < _DROPOUTS_MATTER[0] and _is_regular(tally)):
        # Zigbee2MQTT waits as long before it calls such a device offline.
        return "    silent_after: 25h  # a flat battery; such a sensor may be quiet while nothing changes"
    is_clocked = _is_regular(tally) and _DROPOUTS_MATTER[0] <= pause < _DROPOUTS_MATTER[1]
    if not is_wired and (is_plug(tally) or is_clocked):
        return "    silent_after: 2h  # so that a short dropout is no alert; lower it to hear sooner"
    return None


def _is_regular(tally: Tally) -> bool:
    return tally.samples >= _LEAST_SAMPLES and tally.is_even()


def _repeats_itself(tally: Tally, choices: dict[str, Choice]) -> bool:
    """Whether it has reported a count that had not grown."""
    counts = (tally.fields[name].first for name, choice in choices.items() if choice.kind == "rate")
    return any(earlier == later for earlier, later in pairwise(zip(*counts, strict=False)))
