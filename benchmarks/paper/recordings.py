"""The paper's recordings, read from a folder, and simulated ones for those that are not at hand."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from icid_lite._arrays import Floats

FILES = {
    "S1": "s1.csv",
    "S2": "s2.csv",
    "Well log": "well_log.csv",
    "Yahoo-16": "yahoo16.csv",
    "HASC": "hasc.csv",
    "USC-HAD": "usc_had.csv",
}
LABELS = "changes.json"
LEAST_SAMPLES = 801  # two of the widest intervals, and the sample between them


class DataError(Exception):
    """The data folder is not as this package's docstring describes it."""


@dataclass(frozen=True, eq=False)
class Recording:
    """`samples` of shape (n, fields), whose true `changes` each last `duration` samples."""

    name: str
    samples: Floats
    changes: tuple[int, ...]
    duration: int = 0


def load(folder: Path) -> dict[str, Recording]:
    """All of `FILES`, with the labels that lie in the folder or in the one above it."""
    if not folder.is_dir():
        raise DataError(f"{folder} is not a folder")
    folder = folder.resolve()
    places = [place / LABELS for place in (folder, folder.parent) if (place / LABELS).is_file()]
    if not places:
        raise DataError(f"there is no {LABELS} in {folder} or in the folder above it")
    try:
        labels = dict(json.loads(places[0].read_bytes()))
    except (OSError, TypeError, ValueError) as error:
        raise DataError(f"{places[0]} must map file names to lists of sample numbers: {error}") from error
    return {name: _read(name, folder / file, labels) for name, file in FILES.items()}


def _read(name: str, path: Path, labels: dict[str, object]) -> Recording:
    try:
        samples = np.loadtxt(path, delimiter=",", skiprows=1, ndmin=2)
    except (OSError, ValueError) as error:
        raise DataError(f"{path} must hold a header and rows of numbers: {error}") from error
    if not np.isfinite(samples).all():
        raise DataError(f"{path} holds a value that is not finite")
    if len(samples) < LEAST_SAMPLES:
        raise DataError(f"{path} needs at least {LEAST_SAMPLES} samples, and has {len(samples)}")
    changes = labels.get(f"{path.parent.name}/{path.name}", labels.get(path.name))
    if not isinstance(changes, list) or not changes:
        raise DataError(f"{LABELS} lists no changes for {path.name}")
    if not all(isinstance(at, int) and 0 < at < len(samples) for at in changes):
        raise DataError(f"{LABELS}: the changes of {path.name} must be among its {len(samples)} samples")
    return Recording(name, samples, tuple(sorted(changes)))


def kinds_of_change() -> list[Recording]:
    """The paper's three types of change, as a mean that moves within normal noise of σ = 1."""
    rng, clock = np.random.default_rng(0), np.arange(4000)
    noise = rng.normal(size=len(clock))
    mixed = rng.random(len(clock)) < (clock - 2000) / 300
    drift = np.clip(clock - 2000, 0, 1000) / 100
    return [
        Recording("Sudden", (noise + 3 * (clock >= 2030))[:, None], (2030,)),
        Recording("Gradual", (noise + 3 * mixed)[:, None], (2000,), duration=300),
        Recording("Continuous", (noise + drift)[:, None], (2000,), duration=1000),
    ]


def digits() -> Recording:
    """scikit-learn's 1,797 images of 8 × 8 pixels, by class. Raises ImportError without that package."""
    from sklearn.datasets import load_digits  # type: ignore[import-untyped]

    images, classes = load_digits(return_X_y=True)
    # The images come grouped by writer, and a new writer would be a change that has no label.
    order = np.lexsort((np.random.default_rng(0).random(len(classes)), classes))
    return Recording("Digits", images[order], tuple(np.bincount(classes).cumsum()[:-1].tolist()))
