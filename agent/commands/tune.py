"""`tune`: recommends a window, ψ and α. Stdout is a config, with the reasons as its comments."""

import argparse
import math
import textwrap
from collections.abc import Iterator

from agent.blocks import Samples
from agent.commands._flags import add_recording, chosen_streams
from agent.config import DetectorSettings
from agent.config.addresses import without_login
from agent.config.kinds import Name, Text, spell_duration
from agent.errors import UserError
from agent.formats.times import timestamp
from agent.logs import listed, log
from agent.tools.known_changes import known_changes
from agent.tools.playback.play import Playback
from agent.tools.playback.stream import unscored
from agent.tools.row_recorder import RowRecorder, Segment
from agent.tools.sniff.proposal import accepts, plain_name, quoted, topic_line, unused_name
from agent.tools.tuning.advice import Advice, advise
from agent.tools.tuning.trials import ALPHAS
from agent.tools.tuning.window import duration

WIDTH = 78
ALERTS_SHOWN = 5
_FEW_WINDOWS = 50  # the rule is at its best after this many


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording(parser)
    add = parser.add_mutually_exclusive_group().add_argument
    add("--changes", metavar="a,b", help="the times or samples of all known changes, or a file of them")
    add("--quiet", action="store_true", help="the recording is all healthy, so any alert is false")


def main(args: argparse.Namespace) -> int:
    config, settings = chosen_streams(args)
    playback, rows = Playback(args.file, args.dates, config.name, settings, unscored), RowRecorder()
    for event in playback:
        if isinstance(event, Samples):
            rows.observe(event, playback.site.settings[event.stream])
    segments = rows.finish(playback.streams)
    longest = {segment.name: segment for segment in sorted(segments, key=lambda segment: len(segment.rows))}
    if args.changes is not None and len(longest) > 1:
        raise UserError(
            f"--changes needs one stream, and the recording has {listed(sorted(longest))}; "
            "give -c a config that names one, or pick one of its streams with --stream"
        )
    advised: list[tuple[Advice, str | None]] = []
    failures = []
    for stream in playback.streams:
        try:
            advised.append((_advise(longest.get(stream.name), stream.name, args), stream.found_on))
        except UserError as error:
            failures.append(str(error))
    if not advised:
        raise UserError("\n".join(failures))
    for failure in failures:
        log.warning("%s", failure)

    for advice, _ in advised:
        print("\n".join(_comments(advice)))
    if args.config:
        print("# Copy `detector`, and `alert_on` if it is there, into your config; keep your other keys.")
    print("streams:")
    taken: set[str] = set()
    for advice, found_on in advised:
        print("\n".join(_entry(_stream_name(advice.segment.name, taken), advice, found_on)))
    return 0


def _advise(segment: Segment | None, name: str, args: argparse.Namespace) -> Advice:
    if segment is None:
        raise UserError(f"{name}: has no field to watch; name one with --fields")
    if segment.settings.detector.rule != "calibrated":
        log.warning("%s: the advice is for the calibrated rule, not the paper's that the config names", name)
    return advise(segment, () if args.changes is None else known_changes(args.changes, segment), args.quiet)


def _comments(advice: Advice) -> Iterator[str]:
    """The reasons as comment lines, so that they can be pasted along with the settings."""
    for block in (_recording(advice), _reasons(advice), _table(advice), _alerts(advice)):
        for line in block:
            yield f"# {''.join(c if c.isprintable() else '?' for c in line)}".rstrip()
        yield "#"


def _wrapped(text: str, label: str = "") -> list[str]:
    label = f"{label:<14}" if label else ""
    return textwrap.wrap(text, WIDTH, initial_indent=label, subsequent_indent=" " * len(label))


def _recording(advice: Advice) -> Iterator[str]:
    segment, pace = advice.segment, advice.pace
    text = f"{segment.name}: {pace.span(len(segment.rows))} of {listed(segment.fields)}."
    if segment.first:
        text += f" They start at sample {segment.first}, where a field joined."
    if advice.constant:
        text += f" Never moved: {listed(advice.constant)}."
    if pace.gaps:
        text += (
            f" Gaps in time: {pace.gaps}, the longest {duration(pace.longest_gap)}. The samples on either "
            "side count as neighbours, so a gap can look like a change."
        )
        if not segment.settings.every:
            text += " If the sensor reports only when its value moves, set `every` and tune again with -c."
    if (windows := len(segment.rows) // advice.settings.detector.window) < _FEW_WINDOWS:
        text += f" That is only {windows} windows, so take this advice as a first guess."
    if advice.untried:
        text += (
            f" To save time, {advice.untried} of {advice.untried + len(advice.tried)} settings were left "
            "untried; fewer samples or --fields allow more."
        )
    yield from _wrapped(text)


def _reasons(advice: Advice) -> Iterator[str]:
    detector, proposed = advice.settings.detector, advice.proposed
    window = proposed.reason
    if detector.window != proposed.samples:
        better = "finds your changes better" if advice.known else "keeps quiet at a lower alpha"
        window += f" In trials, though, {detector.window} {better} than {proposed.samples}."
    if len(sizes := sorted({each.window for each in advice.tried})) > 1:
        window += f" Tried: {', '.join(map(str, sizes))}."
    delay = advice.pace.span(4 * detector.window)
    window += f" An alert comes 2 to 4 windows after a change: within {delay}."
    yield from _wrapped(window, f"window {detector.window}")

    psi = "How finely readings are told apart. "
    if detector.psi != "auto":
        psi += f"{'Coarser' if detector.psi < 16 else 'Finer'} than auto finds your changes better."
    elif any(each.psi != "auto" for each in advice.tried):
        psi += "No other value that was tried did clearly better."
    elif advice.known:
        psi += "No other value was tried."
    else:
        psi += (
            "Auto looks at coarse and fine detail at once; only --changes could show that another is better."
        )
    yield from _wrapped(psi, f"psi {detector.psi}")
    yield from _wrapped(f"Higher means fewer alerts. {advice.choice.reason}", f"alpha {detector.alpha:g}")
    if advice.settings.alert_on == "new":
        text = "Only behaviour that was not seen before alerts. The table counts the rest too."
        yield from _wrapped(text, "alert_on new")
    elif advice.segment.settings.alert_on == "unusual":
        text = "Keep it. The counts here include the routine changes that it holds back."
        yield from _wrapped(text, "alert_on")


def _table(advice: Advice) -> Iterator[str]:
    trial = advice.choice.trial
    known = advice.known
    days = len(advice.segment.rows) * (advice.pace.step or 0) / 86400
    columns = {"alpha": [f"{alpha:g}" for alpha in ALPHAS], "alerts": [str(trial.count(a)) for a in ALPHAS]}
    if days >= 1:
        columns["a day"] = [f"{trial.count(alpha) / days:.2f}" for alpha in ALPHAS]
    if known:
        columns["found"] = [f"{known.found(trial, alpha)}/{len(known.samples)}" for alpha in ALPHAS]
        columns["other"] = [str(trial.count(alpha) - known.found(trial, alpha)) for alpha in ALPHAS]
    yield "".join(f"{title:>9}" for title in columns)
    for alpha, *cells in zip(ALPHAS, *columns.values(), strict=True):
        mark = "  <- recommended" if alpha == advice.choice.alpha else ""
        yield "".join(f"{cell:>9}" for cell in cells) + mark
    if known:
        yield from _wrapped(f"Found: placed within {advice.pace.span(known.margin)} of a known change.")


def _alerts(advice: Advice) -> Iterator[str]:
    count = len(advice.alerts)
    segment = advice.segment
    more = f", the first {ALERTS_SHOWN} being" if count > ALERTS_SHOWN else ""
    raised = f"{count} alert{'s' * (count > 1)}{more}:" if count else "no alert."
    yield f"With these settings the recording raises {raised}"
    for alert in advice.alerts[:ALERTS_SHOWN]:
        time = float(segment.times[alert.at.sample - segment.first])
        place = f"sample {alert.at.sample}" + ("" if math.isnan(time) else f", {timestamp(time)}")
        what = alert.summary.removeprefix(f"{segment.name}: ")
        yield from textwrap.wrap(f"{place}: {what}", WIDTH, initial_indent="  ", subsequent_indent="    ")


def _stream_name(name: str, taken: set[str]) -> str:
    """A name that a config may hold and `taken` does not. It is added there."""
    name = name if accepts(Name(), name) else plain_name(name)
    return unused_name(name, name[:20], taken)


def _entry(name: str, advice: Advice, found_on: str | None) -> Iterator[str]:
    """The stream as YAML, which `check` accepts whatever the names.

    `found_on` is the stream's topic, if a wildcard found it.
    """
    settings, detector = advice.settings, advice.settings.detector
    yield f"  {quoted(name)}:"
    if serial := settings.serial:
        yield f"    serial: {{port: {quoted(without_login(serial.port))}, baud: {serial.baud}}}"
    elif settings.topics:
        joined = (f"{quoted(field)}: {quoted(topic)}" for field, topic in settings.topics.items())
        yield f"    topics: {{{', '.join(joined)}}}"
    else:
        yield topic_line(name, found_on or settings.topic)
    if settings.split_by:
        yield f"    split_by: [{', '.join(map(quoted, settings.split_by))}]"
    # Names that a config cannot hold are left to the daemon's own choice.
    if not settings.topics and all(accepts(Text(), field) for field in advice.segment.fields):
        yield f"    fields: [{', '.join(map(quoted, advice.segment.fields))}]"
    if settings.every:
        yield f"    every: {spell_duration(settings.every)}"
    keys = [f"window: {detector.window}", f"psi: {detector.psi}", f"alpha: {detector.alpha:g}"]
    # What the advice rests on is named if the user's config says otherwise, or the defaults do.
    if advice.segment.settings.detector.rule != "calibrated":
        keys.append("rule: calibrated")
    for key in ("partitions", "seed"):
        if getattr(detector, key) != getattr(DetectorSettings, key):
            keys.append(f"{key}: {getattr(detector, key)}")
    yield f"    detector: {{{', '.join(keys)}}}"
    if settings.alert_on == "new":
        yield "    alert_on: new"
