import argparse
from pathlib import Path

from benchmarks import daemon
from benchmarks.table import show

parser = argparse.ArgumentParser(prog="python -m benchmarks.daemon", description=daemon.__doc__)
parser.add_argument("--only", choices=daemon.MEASURES, action="append", help="run this measure; repeatable")
parser.add_argument("--checkout", type=Path, help="measure the agent in this folder, such as a release")
args = parser.parse_args()
show(daemon.rows(args.only or daemon.MEASURES, args.checkout))
