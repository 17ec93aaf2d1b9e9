import argparse

from benchmarks import daemon
from benchmarks.table import show

parser = argparse.ArgumentParser(prog="python -m benchmarks.daemon", description=daemon.__doc__)
parser.add_argument("--only", choices=daemon.MEASURES, action="append", help="run this measure; repeatable")
show(daemon.rows(parser.parse_args().only or daemon.MEASURES))
