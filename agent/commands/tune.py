"""`tune`: recommends a window, ψ and α. Stdout is a config, with the reasons as its comments."""

import argparse
from functools import partial

from agent.commands._flags import add_recording, chosen_streams
from agent.errors import UserError
from agent.logs import listed, log
from agent.tools.known_changes import known_changes
from agent.tools.playback.play import play
from agent.tools.playback.stream import PlayedStream
from agent.tools.row_recorder import Segment
from agent.tools.tuning import proposal, wording
from agent.tools.tuning.advice import Advice, advise


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording(parser)
    add = parser.add_mutually_exclusive_group().add_argument
    add("--changes", metavar="a,b", help="the times or samples of all known changes, or a file of them")
    add("--quiet", action="store_true", help="the recording is all healthy, so any alert is false")


def main(args: argparse.Namespace) -> int:
    config, settings = chosen_streams(args)
    segments: list[Segment] = []
    streams = play(
        args.file,
        args.dates,
        config.name,
        settings,
        lambda event: None,
        partial(PlayedStream, segments=segments, scored=False),
    )
    longest = {segment.name: segment for segment in sorted(segments, key=lambda segment: len(segment.rows))}
    if args.changes is not None and len(longest) > 1:
        raise UserError(
            f"--changes needs one stream, and the recording has {listed(sorted(longest))}; "
            "give -c a config that names one, or pick one of its streams with --stream"
        )
    advised: list[tuple[Advice, str | None]] = []
    failures = []
    for stream in streams:
        try:
            advised.append((_advise(longest.get(stream.name), stream.name, args), stream.found_on))
        except UserError as error:
            failures.append(str(error))
    if not advised:
        raise UserError("\n".join(failures))
    for failure in failures:
        log.warning("%s", failure)

    for advice, _ in advised:
        print("\n".join(wording.comments(advice)))
    if args.config:
        print("# Copy `detector`, and `alert_on` if it is there, into your config; keep your other keys.")
    print("streams:")
    taken: set[str] = set()
    for advice, found_on in advised:
        print("\n".join(proposal.entry(proposal.stream_name(advice.segment.name, taken), advice, found_on)))
    return 0


def _advise(segment: Segment | None, name: str, args: argparse.Namespace) -> Advice:
    if segment is None:
        raise UserError(f"{name}: has no field to watch; name one with --fields")
    if segment.settings.detector.rule != "calibrated":
        log.warning("%s: the advice is for the calibrated rule, not the paper's that the config names", name)
    return advise(segment, () if args.changes is None else known_changes(args.changes, segment), args.quiet)
