"""False alerts, recall and delay against α, on simulated signals."""

import argparse

import numpy as np

from icid_lite import Detector
from tests.signals import CHANGES, QUIET

WINDOW = 50
ALPHAS = (1, 1.5, 2, 2.5, 3, 4, 6)


def alert_times(samples, alpha):
    return [interval.stop for interval in Detector(WINDOW, alpha=alpha).feed(samples) if interval.change]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--intervals", type=int, default=2000, help="per kind of steady signal")
    parser.add_argument("--trials", type=int, default=20, help="per kind of change")
    args = parser.parse_args()
    rng = np.random.default_rng(args.seed)
    steady = [make(rng, np.arange(args.intervals * WINDOW)) for make in QUIET.values()]
    clock = np.arange(35 * WINDOW)
    subtle = [lambda x, after: x + after, lambda x, after: x * (1 + after)]
    changed = [
        [
            (at, make(rng.normal(size=len(clock)), clock >= at))
            for make in kinds
            for at in 30 * WINDOW + rng.integers(WINDOW, size=args.trials)
        ]
        for kinds in (CHANGES.values(), subtle)
    ]
    print("| α | False alerts per 1,000 | Plain changes found | Delay | Subtle changes found | Delay |")
    print("|---|---|---|---|---|---|")
    for alpha in ALPHAS:
        false = sum(len(alert_times(samples, alpha)) for samples in steady)
        cells = [f"{alpha:g}", f"{1000 * false / (args.intervals * len(steady)):.2f}"]
        for trials in changed:
            delays = [
                min((time - at for time in alert_times(samples, alpha) if time > at), default=np.inf) / WINDOW
                for at, samples in trials
            ]
            found = [delay for delay in delays if delay <= 4]
            cells += [f"{len(found) / len(delays):.0%}", f"{np.median(found):.1f} w" if found else ""]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
