"""`bench`: how much of this machine a config needs. Opens no port and no connection."""

import argparse
import platform
import resource
import sys
from collections import defaultdict

from agent.config import DetectorSettings, load, most_fields
from agent.config.cost import copies, kept_bytes, named_fields, spell_bytes
from agent.errors import UserError
from agent.logs import listed, log

SECONDS = 2.0  # for each kind of stream
USUAL_FIELDS = (1, 3, 8)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-c", "--config", metavar="FILE", help="measure these streams (default: 1, 3 and 8 fields)")
    add("--fields", metavar="N", type=int, help="fields in a stream whose config names none (default: 1)")


def main(args: argparse.Namespace) -> int:
    kinds = _kinds(args)
    import agent.daemon.scheduler
    import agent.daemon.service  # noqa: F401  (so that the memory is the daemon's)
    from agent.tools.speed import measure

    print(f"{platform.machine()}, Python {platform.python_version()}, on one core", flush=True)
    print("\nfields  window   psi  samples/s  scoring only  streams")
    kept = 0
    log.setLevel("WARNING")  # what a simulated stream watches is no news
    for (detector, fields), streams in kinds.items():
        speed = measure(detector, fields, SECONDS)
        figures = f"{_rounded(speed.whole):>11}{_rounded(speed.scored):>14}"
        print(f"{fields:>6}{detector.window:>8}{detector.psi:>6}{figures}  {listed(streams)}", flush=True)
        kept += sum(streams.values()) * kept_bytes(detector, fields)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    count = sum(sum(streams.values()) for streams in kinds.values())
    print("\nAll streams share those samples/s. They count reading JSON, but not the network or a port.")
    print(f"\nmemory: {spell_bytes(peak)} at the peak, with one stream at a time")
    print(f"        and up to {spell_bytes(kept)} more for the detectors of all {count:,} stream(s)")
    return 0


def _kinds(args: argparse.Namespace) -> dict[tuple[DetectorSettings, int], dict[str, int]]:
    """The streams that have the same detector and number of fields, and how many each stands for."""
    kinds: dict[tuple[DetectorSettings, int], dict[str, int]] = defaultdict(dict)
    if args.config:
        for name, stream in load(args.config).streams.items():
            fields = named_fields(stream) or (1 if args.fields is None else args.fields)
            kinds[stream.detector, fields][name] = copies(stream)
    else:
        for fields in USUAL_FIELDS if args.fields is None else (args.fields,):
            kinds[DetectorSettings(), fields]["(defaults)"] = 1
    for detector, fields in kinds:
        if fields > (most := most_fields(detector)) or fields < 1:
            raise UserError(f"--fields must be from 1 to {most} with these settings")
    return kinds


def _rounded(rate: float) -> str:
    return f"{float(f'{rate:.2g}'):,.0f}"
