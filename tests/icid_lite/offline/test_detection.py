import itertools
import subprocess
import sys

import numpy as np
import pytest

from icid_lite import Detector, detect, detect_points, metrics, offline
from icid_lite.kernel import isolation
from tests import reference

CASES = list(itertools.product((1, 3), range(4)))


def case(fields, seed):
    rng = np.random.default_rng([fields, seed])
    window, psi = int(rng.integers(2, 30)), int(rng.integers(2, 20))
    samples = rng.normal(size=(int(rng.integers(2 * window + 20, 700)), fields))
    return (np.round(samples) if seed % 2 and fields == 1 else samples), window, psi


def intervals(array, window):
    return [array[at : at + window] for at in range(0, len(array) - window + 1, window)]


@pytest.mark.parametrize(("fields", "seed"), CASES)
def test_interval_scores_are_those_of_the_equations(fields, seed):
    samples, window, psi = case(fields, seed)
    pairs = list(itertools.pairwise(intervals(reference.features(samples, psi, 20, "5/offline"), window)))
    expected = [reference.score(a, b) for a, b in pairs]
    found = detect(samples, window, psi, 1.5, 5, partitions=20)
    assert found.scores == pytest.approx([0, *expected], abs=1e-9)
    assert found.threshold == pytest.approx(np.mean(expected) + 1.5 * np.std(expected))
    mmd = [np.linalg.norm(a.mean(axis=0) - b.mean(axis=0)) / 20**0.5 for a, b in pairs]
    assert detect(samples, window, psi, seed=5, partitions=20, measure="mmd").scores[1:] == pytest.approx(mmd)


@pytest.mark.parametrize(("fields", "seed"), CASES)
def test_point_scores_are_those_of_the_equations(fields, seed, monkeypatch):
    monkeypatch.setattr(offline, "_STRETCH", 20 * 150 * seed)  # so that the seams are tested
    samples, w, psi = case(fields, seed)
    phi = reference.features(samples, psi, 20, "0/offline")
    inner = [reference.score(phi[t - w : t], phi[t + 1 : t + 1 + w]) for t in range(w, len(phi) - w)]
    scores = detect_points(samples, w, psi, partitions=20).scores
    assert scores == pytest.approx([0] * w + inner + [0] * w, abs=1e-9)


KERNELS = {
    "gaussian": lambda x, y: np.exp(-np.mean((x - y) ** 2) / (2 * 0.25**2)),
    "laplacian": lambda x, y: np.exp(-np.mean(abs(x - y)) / 0.25),
    "chi2": lambda x, y: np.exp(-np.mean((x - y) ** 2 / np.maximum(x + y, 1e-30)) / (2 * 0.25**2)),
    "polynomial": lambda x, y: (np.mean(x * y) + 1) ** 3,
    "sigmoid": lambda x, y: np.tanh(np.mean(x * y) + 1),
}


@pytest.mark.parametrize("name", KERNELS)
def test_other_kernels_are_those_of_the_manual(name):
    samples = np.random.default_rng(0).normal(size=(33, 2))

    def k(a, b):
        return np.mean([KERNELS[name](x, y) for x in a for y in b])

    pairs = list(itertools.pairwise(intervals(reference.scaled(samples), 6)))
    cosine = [max(0, 1 - k(a, b) / np.sqrt(k(a, a) * k(b, b))) for a, b in pairs]
    mmd = [np.sqrt(max(0, k(a, a) + k(b, b) - 2 * k(a, b))) for a, b in pairs]
    assert detect(samples, 6, 4, kernel=name).scores[1:] == pytest.approx(cosine)
    assert detect(samples, 6, 4, kernel=name, measure="mmd").scores[1:] == pytest.approx(mmd)


INSTABILITY = {
    "entropy": reference.approximate_entropy,
    "variance": np.var,
    "gini": lambda x: np.abs(x[:, None] - x).mean() / (2 * x.mean()),
}


@pytest.mark.parametrize("criterion", INSTABILITY)
def test_auto_takes_the_psi_of_the_most_stable_scores(criterion):
    samples = np.random.default_rng(1).normal(size=1200) * np.repeat([1, 3, 9], 400)
    scores = {psi: detect(samples, 30, psi).scores[1:] for psi in isolation.CANDIDATES}
    values = {psi: INSTABILITY[criterion](each) for psi, each in scores.items()}
    assert {psi: isolation.CRITERIA[criterion](each) for psi, each in scores.items()} == pytest.approx(values)
    assert detect(samples, 30, criterion=criterion).psi == min(values, key=values.get)


def test_the_entropy_of_many_scores_is_estimated_closely(monkeypatch):
    scores = np.random.default_rng(0).gamma(2, size=8000)
    estimate = isolation.approximate_entropy(scores)
    monkeypatch.setattr(isolation, "MOST_PAIRS", 10**9)
    assert 0 < abs(estimate - isolation.approximate_entropy(scores)) < 0.05


@pytest.mark.parametrize("method", [detect, detect_points])
@pytest.mark.parametrize("at", [1000, 1010, 1025, 1040])
def test_one_change_is_found_once_placed_and_explained(method, at):
    samples = np.random.default_rng(at).normal(size=(3000, 2))
    samples[at:, 1] += 8
    (change,) = method(samples, 50, 16).changes
    assert change.start <= change.at == at < change.stop
    assert (change.fields, change.moves[0].how) == ((1,), "up")


@pytest.mark.parametrize("method", [detect, detect_points])
def test_a_constant_has_no_change_and_any_noise_gives_changes_within_the_samples(method):
    assert method(np.ones(500), 20, alpha=0).changes == []
    for window, n in ((2, 5), (2, 40), (3, 40), (10, 21), (10, 205)):
        for change in method(np.random.default_rng(n).normal(size=n), window, alpha=0).changes:
            assert 0 <= change.start <= change.at < change.stop <= n


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"window": 60}, "at least 120 samples"),
        ({"psi": 101}, "psi 101"),
        ({"kernel": "rbf"}, '"gaussian"'),
        ({"measure": "l2"}, '"mmd"'),
        ({"criterion": "std"}, '"gini"'),
    ],
)
def test_bad_arguments_are_named(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        detect(np.arange(100), **arguments)


def test_psi_is_chosen_again_only_when_asked_and_then_as_often():
    samples = np.random.default_rng(0).normal(size=(100, 20))

    def switches(**options):
        detector = Detector(20, rule="paper", partitions=20, **options)
        psis = [detector.feed(interval) and detector.psi for interval in samples]
        return {number for number, (a, b) in enumerate(itertools.pairwise(psis), 2) if a != b} - {20}

    assert not switches()
    assert set() < switches(reselect=10) <= set(range(30, 101, 10))
    with pytest.raises(ValueError, match='rule="paper"'):
        Detector(reselect=10)


@pytest.mark.parametrize("seed", range(30))
def test_metrics_are_those_of_their_definitions(seed):
    rng = np.random.default_rng(seed)
    found, true = (rng.integers(0, 41, rng.integers(1, 5)).tolist() for _ in range(2))
    orders = itertools.permutations(found + [999] * len(true), len(true))
    pairs = max(sum(abs(a - b) <= 6 for a, b in zip(order, true, strict=True)) for order in orders)
    assert metrics.f1(found, true, 6) == 2 * pairs / (len(found) + len(true))

    ours, theirs = (
        [set(range(*ends)) for ends in itertools.pairwise(sorted({0, 40, *c}))] for c in (found, true)
    )
    cover = sum(len(a) * max(len(a & b) / len(a | b) for b in ours) for a in theirs) / 40
    assert metrics.covering(found, true, 40) == pytest.approx(cover)


def test_the_daemon_imports_no_offline_part():
    code = "import sys, agent.commands.run, agent.daemon.service; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    unused = (
        "lite.offline",
        "lite.metrics",
        "agent.tools.plot",
        "tuning",
        "matplotlib",
    )
    assert "agent.daemon.service" in loaded
    assert [name for name in unused if name in loaded] == []
