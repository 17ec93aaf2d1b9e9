"""Compares what a subscriber heard with what the agent raised, and both with what the sensor sent."""

import itertools
import math
from dataclasses import dataclass, field

NOISE = 0.05  # the sensor's standard deviation. Its levels are whole numbers.


@dataclass
class Record:
    """What one agent did, over all of its lives."""

    found: list = field(default_factory=list)  # (life, alert), just before the alert goes to the disk
    raised: list = field(default_factory=list)  # ids, once the alert is in the log
    set_aside: list = field(default_factory=list)  # ids
    unsaved_at_a_kill: set = field(default_factory=set)  # ids that a full disk had kept in memory only
    set_aside_needlessly: int = 0  # while the broker had no limit
    kills: list = field(default_factory=list)  # the level that the sensor had at each
    tracebacks: int = 0
    damaged_files: int = 0


@dataclass(frozen=True)
class Verdict:
    totals: dict  # counts by name
    failures: dict  # only the promises that were broken, each with its cases or their count


def _step(alert, places):
    """The numbers of the two levels that all of its fields moved between, or None if there are none."""
    steps = set()
    for moved in alert.get("fields", []):
        medians = moved["before"]["median"], moved["after"]["median"]
        if any(abs(median - round(median)) > 5 * NOISE or round(median) not in places for median in medians):
            return None
        if moved["how"] != ("up" if medians[1] > medians[0] else "down"):
            return None
        steps.add(tuple(places[round(median)] for median in medians))
    return steps.pop() if alert["kind"] == "change" and len(steps) == 1 else None


def _is_from_long_memory(alert):
    return any("usual" in moved for moved in alert["fields"])


def _against_input(record, levels):
    """The alerts that the input does not bear out, and the steps that have one."""
    places = {level: place for place, level in enumerate(levels)}
    wrong, told, last_life = [], set(), 1
    for life, alert in record.found:
        if _is_from_long_memory(alert):
            continue
        before, after = _step(alert, places) or (0, 0)
        # A crash goes back to a checkpoint, so the first step after it may start from an older level.
        follows = before + 1 == after or (before < after and life != last_life)
        if not follows or (life, after) in told:
            wrong.append(alert)
        else:
            told.add((life, after))
        last_life = life
    return wrong, [after for _, after in told]


def _is_part_of(part, whole):
    """Keys, the last fields, digits and the end of a long text may be left out. Nothing may be new."""
    if isinstance(part, dict):
        return all(key in whole and _is_part_of(part[key], whole[key]) for key in part.keys() - {"shortened"})
    if isinstance(part, list):
        return len(part) <= len(whole) and all(map(_is_part_of, part, whole))
    if isinstance(part, float):
        return math.isclose(part, whole, rel_tol=1e-5)
    if isinstance(part, str) and part.endswith("..."):
        return whole.startswith(part[:-3])
    return part == whole


def judge(levels, record, heard, counted):
    """`levels` are the sensor's, in order. `counted` is `alerts_set_aside` in the last `info` heard."""
    found = {alert["id"]: alert for _, alert in record.found}
    arrived = {copy["id"]: copy for copy in heard}  # in the order of their first copies
    aside = set(record.set_aside) - arrived.keys()
    absent = [name for name in record.raised if name not in arrived and name not in aside]
    lost = [name for name in absent if name in record.unsaved_at_a_kill]
    wrong, steps = _against_input(record, levels)
    unnoticed = sorted(set(range(1, len(levels))) - set(steps))
    turns = {name: turn for turn, name in enumerate(found)}
    order = [name for name in arrived if name in turns]
    # The count cannot outlast a kill on a full disk either. A kill may also fall between count and log.
    least, most = len(aside - record.unsaved_at_a_kill), len(record.set_aside) + len(record.kills)
    totals = {
        "steps in the input": len(levels) - 1,
        "steps unnoticed, at a kill": sum(levels[step] in record.kills for step in unnoticed),
        "steps raised again after a kill": len(steps) - len(set(steps)),
        "raised": len(record.raised),
        "arrived": len(arrived),
        "arrived in a shorter form": sum(copy != found.get(name) for name, copy in arrived.items()),
        "further copies, with the same id": len(heard) - len(arrived),
        "set aside": len(aside),
        "set aside, as counted in info": counted,
        "lost to a kill on a full disk": len(lost),
    }
    failures = {
        "missing": [found[name].get("summary", name) for name in absent if name not in lost],
        "made up": wrong + [copy for name, copy in arrived.items() if name not in found],
        # The long memory judges only after two days of readings, and a soak sends for minutes.
        "made up by the long memory": [a["summary"] for a in found.values() if _is_from_long_memory(a)],
        "altered": [c for c in heard if c["id"] in found and not _is_part_of(c, found[c["id"]])],
        "out of order": [b for a, b in itertools.pairwise(order) if turns[a] > turns[b]],
        # A crash forgets the samples since the checkpoint, and with them perhaps the step that they held.
        "steps with no alert": [step for step in unnoticed if levels[step] not in record.kills],
        "miscounted as set aside": max(0, least - counted, counted - most),
        "set aside with no limit": record.set_aside_needlessly,
        "tracebacks": record.tracebacks,
        "damaged files": record.damaged_files,
    }
    return Verdict(totals, {name: cases for name, cases in failures.items() if cases})
