import numpy as np
import pytest

from icid_lite._calibration import LEVEL, SHAPE
from icid_lite.kernel.ranges import quantile_ranks
from icid_lite.kernel.views import Views
from icid_lite.kernel.voronoi import centre_places
from tests import reference


def distances_of(features, window):
    embeddings = np.sqrt(features.reshape(-1, window, features.shape[1]).mean(axis=1))
    return np.array([[reference.score(a[None], b[None]) for b in embeddings] for a in embeddings])


@pytest.mark.parametrize("seed", range(4))
def test_each_view_equals_the_reference(seed):
    rng = np.random.default_rng(seed)
    window, psi = int(rng.integers(20, 60)) if seed else 300, int(rng.choice([8, 12, 16]))
    n = 8 * window
    samples = rng.normal(size=(n, 2)).cumsum(axis=0) * [1e-3, 50] + 101325
    views = Views(window, psi, 100, seed)
    found = views.distances(np.ascontiguousarray(samples.T)[None])[0]
    for field, column in enumerate(samples.T):
        ranks = quantile_ranks(seed, views.sizes[LEVEL].psi, 13, n).T
        level = reference.feature_map(column[:, None], np.sort(column)[ranks, None])
        assert found[field] == pytest.approx(distances_of(level, window), abs=1e-5)

        steps = np.abs(np.diff(column))[np.r_[0, : n - 1]]
        roughness = reference.feature_map(steps[:, None], np.sort(steps)[ranks, None])
        assert found[2 + field] == pytest.approx(distances_of(roughness, window), abs=5e-3)  # rounded steps

        runs = np.array([column[max(i - 7, 0) :][:8] for i in range(n)])
        runs -= runs.mean(axis=1, keepdims=True)
        places = centre_places(seed, views.sizes[SHAPE].psi, 2, n)[0].reshape(-1, 2).T
        shape = reference.feature_map(runs, runs[places])
        assert found[4 + field] == pytest.approx(distances_of(shape, window), abs=0.02)  # float32 near-ties
    points = reference.scaled(samples)
    joint = reference.feature_map(points, points[centre_places(seed, psi, 13, n)[0].reshape(-1, 13).T])
    assert found[6] == pytest.approx(distances_of(joint, window), abs=5e-3)
