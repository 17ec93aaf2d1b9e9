"""`replay`: a recording through the very pipeline that `run` uses, with alerts on stdout."""

import argparse
import csv
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from agent.alerts.alert import Alert, encode, to_message
from agent.blocks import Samples
from agent.checks.findings import Score
from agent.commands._flags import add_detector, add_recording, chosen_streams
from agent.config import Config, StreamSettings
from agent.config.settings import ALERT_ON
from agent.errors import UserError
from agent.events import Health
from agent.formats.times import timestamp
from agent.logs import log
from agent.outputs.phone.letter import Letter
from agent.site import Event
from agent.tools import offline
from agent.tools.learning.entities import joined_from_entities
from agent.tools.playback.phone import Received
from agent.tools.playback.play import OtherTopics, Playback
from agent.tools.playback.stream import LONGEST_ELAPSED, PlayedStream, undated, unscored
from agent.tools.row_recorder import RowRecorder, Segment
from icid_lite import KERNELS, MEASURES


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording(parser)
    add_detector(parser)
    parser.add_argument(
        "--alert-on", choices=ALERT_ON.spellings, help="which changes to print (default: all)"
    )
    add = parser.add_argument_group("more output").add_argument
    add("--phone", action="store_true", help="print what a phone would have got, in place of the alerts")
    add("--plot", metavar="OUT", help="draw fields, changes and scores in a .png or .svg file")
    add("--map", action="store_true", help="add a map of the intervals to the plot")
    add("--scores", metavar="OUT", help="write every score to a CSV file")
    add("--changes", metavar="a,b", help="known changes, or a file of them: report F1 and covering")
    add("--margin", metavar="N", type=int, help="samples by which an alert may miss one (default: a window)")
    add = parser.add_argument_group("the paper's offline methods").add_argument
    add("--offline", action="store_true", help="score the recording as a whole (Algorithm 1)")
    add("--pointwise", action="store_true", help="the same with a score for every sample (iCPD)")
    add("--kernel", choices=KERNELS, help="with --offline: a kernel to compare with")
    add("--measure", choices=MEASURES, help="with --offline: how intervals are compared")


def main(args: argparse.Namespace) -> int:
    _check(args)
    method = None
    if args.offline or args.pointwise:
        args.rule = "paper"
        method = offline.Method(args.pointwise, args.kernel or "isolation", args.measure or "cosine")
    config, settings = chosen_streams(args)
    if args.plot:
        from agent.tools import plot

        plot.check(args.plot)
    events: list[Event] = []  # those that are needed afterwards
    counts = Counter[str]()
    replay = _Replay(args, config, method)
    with _score_table(args.scores) as write_score:
        for event in replay.events(settings):
            if isinstance(event, Alert):
                counts[event.stream] += 1
                if not args.phone:
                    print(encode(to_message(event)), flush=True)
            elif isinstance(event, Received):
                print(encode(_on_phone(event)), flush=True)
            elif isinstance(event, Score):
                write_score(event)
            if isinstance(event, Score | Alert) and (
                args.plot or (args.changes and isinstance(event, Alert))
            ):
                events.append(event)
    for name, health in replay.healths.items():
        _summarise(name, health, counts[name], online=method is None)
    if args.changes:
        _grade(args, replay.rows.segments, events)
    if args.plot:
        plot.draw(args.plot, replay.rows.segments, events, args.map)
    return 0


def _on_phone(received: Received) -> dict[str, object]:
    message = received.message
    body = Letter.of(message, None).body()
    time = timestamp(received.time if received.time >= LONGEST_ELAPSED else None)
    return {"time": time, "title": message.title, "body": body, "priority": message.priority}


class _Replay:
    def __init__(self, args: argparse.Namespace, config: Config, method: offline.Method | None) -> None:
        self._args, self._agent, self._method = args, config.name, method
        self._discovers = config if config.discover and not args.stream else None
        self.rows = RowRecorder()
        self.healths: dict[str, Health] = {}

    def events(self, settings: dict[str, StreamSettings]) -> Iterator[Event | Received]:
        args = self._args
        try:
            yield from self._play(settings)
        except OtherTopics:
            (name, own), *others = settings.items()
            if others or args.file == "-" or not own.named_fields:
                raise
            yield from self._play({name: joined_from_entities(args.file, args.dates, name, own)})
        if self._method:
            yield from map(undated, self._score_offline(self._method))

    def _play(self, settings: dict[str, StreamSettings]) -> Iterator[Event | Received]:
        args = self._args
        make_stream = unscored if self._method else PlayedStream
        playback = Playback(
            args.file, args.dates, self._agent, settings, make_stream, args.phone, self._discovers
        )
        for event in playback:
            if not isinstance(event, Samples):
                yield event
            elif self._method or args.plot or args.changes:
                self.rows.observe(event, playback.site.settings[event.stream])
        self.rows.finish(playback.streams)
        self.healths = {stream.name: playback.site.health(stream.name) for stream in playback.streams}

    def _score_offline(self, method: offline.Method) -> Iterator[Event]:
        """One segment that is too short does not stop the others."""
        failures = []
        for segment in self.rows.segments:
            try:
                yield from offline.score(
                    self._agent, segment, method, bool(self._args.plot or self._args.scores)
                )
            except UserError as error:
                failures.append(error)
        if failures and len(failures) == len(self.rows.segments):
            raise failures[0]
        for failure in failures:
            log.warning("%s", failure)


def _check(args: argparse.Namespace) -> None:
    whole = args.offline or args.pointwise
    for wrong, problem in (
        (args.map and not args.plot, "--map needs --plot"),
        (args.margin is not None and not args.changes, "--margin needs --changes"),
        ((args.margin or 0) < 0, "--margin must be at least 0"),
        (
            (args.kernel or args.measure) and (args.pointwise or not args.offline),
            "--kernel and --measure need --offline, without --pointwise",
        ),
        (whole and args.rule == "calibrated", "the offline methods use the paper's rule; leave out --rule"),
        (whole and args.alert_on == "unusual", "the offline methods have no long memory; use --alert-on new"),
        (whole and args.phone, "the offline methods judge in hindsight; leave out --phone"),
        (whole and args.reselect, "the offline methods choose ψ once; leave out --reselect"),
    ):
        if wrong:
            raise UserError(problem)


@contextmanager
def _score_table(path: str | None) -> Iterator[Callable[[Score], object]]:
    if path is None:
        yield lambda _: None
        return
    try:
        # Never over another file, which a slip could make the recording itself.
        file = open(path, "a+", encoding="utf-8", newline="")  # noqa: SIM115
        file.seek(0)
        header = "stream,start,stop,score,threshold\n"
        if file.buffer.read(len(header)) not in (b"", header.encode()):
            file.close()
            raise UserError(f"{path} exists and holds no scores; give --scores another file")
        file.truncate(0)
    except OSError as error:
        raise UserError(f"cannot write {path}: {error.strerror or error}") from None
    with file:
        file.write(header)
        table = csv.writer(file, lineterminator="\n")
        yield lambda s: table.writerow((s.stream, s.start, s.stop, s.score, s.threshold))


def _summarise(name: str, health: Health, alerts: int, online: bool) -> None:
    log.info("%s: samples %d, skipped %d, alerts %d", name, health.samples, health.rejected, alerts)
    if online and health.progress < 1:
        log.warning("%s: the recording ended while it was still learning; try a smaller --window", name)


def _grade(args: argparse.Namespace, segments: list[Segment], events: list[Event]) -> None:
    from agent.tools.known_changes import known_changes
    from icid_lite.metrics import covering, f1

    if len(segments) != 1:
        raise UserError("--changes needs one stream with one set of fields; use --stream and --fields")
    (segment,) = segments
    true = known_changes(args.changes, segment)
    found = [event.at.sample for event in events if isinstance(event, Alert) and event.kind == "change"]
    margin = segment.settings.detector.window if args.margin is None else args.margin
    grades = f1(found, true, margin), margin, covering(found, true, segment.samples.stop)
    log.info("%s: F1 %.3f within %d samples, covering %.3f", segment.name, *grades)
