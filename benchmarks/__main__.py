"""Measure speed and memory beside the peers, on one thread, and print them as tables."""

import argparse
import importlib
import os
import platform

PARTS = {
    "daemon": "daemon.rows",
    "memory": "long_memory.rows",
    "history": "history.rows",
    "page": "page.rows",
    "replay": "replay.rows",
    "discovery": "discovery.rows",
    "online": "peers.online",
    "others": "peers.others",
    "growth": "scaling.growth",
    "allocation": "scaling.allocation",
    "limit": "scaling.limit",
    "offline": "peers.offline",
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS), metavar="|".join(PARTS))
    parts = parser.parse_args().only
    for library in ("OPENBLAS", "OMP", "MKL", "NUMBA"):  # read at import
        os.environ[f"{library}_NUM_THREADS"] = "1"
    try:
        import numpy

        from benchmarks.table import show

        places = [PARTS[part].split(".") for part in parts]
        work = [getattr(importlib.import_module(f"benchmarks.{module}"), name) for module, name in places]
    except ModuleNotFoundError as error:
        parser.exit(2, f"{error}. Install the peers with: pip install '.[bench]'\n")
    print(f"{platform.machine()}, Python {platform.python_version()}, NumPy {numpy.__version__}\n")
    for part, rows in zip(parts, work, strict=True):
        print(f"### {part}\n")
        show(rows())


if __name__ == "__main__":
    main()
