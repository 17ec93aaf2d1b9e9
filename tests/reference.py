"""iCID written straight from the paper's equations: float64, loops, no tricks.

Samples have shape (n, fields). The only thing taken from the product is which samples are centres.
"""

import numpy as np

from icid_lite.kernel.isolation import draw_pool
from icid_lite.kernel.ranges import centre_ranks
from icid_lite.kernel.tables import bundle_picks


def centre_numbers(key, points, psi, partitions):
    """(partitions, psi)"""
    pool = draw_pool(key, len(points), psi)
    if points.shape[1] == 1:
        return pool[points[pool, 0].argsort()][centre_ranks(len(pool), psi, partitions)].T
    picks = bundle_picks(psi, len(pool) // psi, partitions)
    return pool.reshape(psi // len(picks), -1)[:, picks].reshape(psi, partitions).T


def scaled(samples):
    """Each field to [0, 1], leaving out of its range the few readings that are absurdly far away."""
    columns = []
    for column in samples.T:
        ordered, spare = np.sort(column), max(1, len(column) // 100)
        reach = 100 * (ordered[-1 - spare] - ordered[spare])
        if len(column) > 8 and reach > 0:
            ordered = ordered[(ordered >= ordered[spare] - reach) & (ordered <= ordered[-1 - spare] + reach)]
        columns.append(np.clip((column - ordered[0]) / (ordered[-1] - ordered[0] or 1), -1, 2))
    return np.array(columns).T


def feature_map(points, all_centres, tie=1e-12):
    """Φ of each point: per partitioning, a one at its nearest centre, or the first within `tie` of it."""
    blocks = []
    for centres in all_centres:
        near = points
        if points.shape[1] == 1:
            near = points.clip(centres.min(), centres.max())  # from 1e30, float64 sees all as equally far
            centres = np.sort(centres, axis=0)  # so that a tie goes to the lower centre
        distances = ((near[:, None] - centres) ** 2).sum(axis=2)
        nearest = (distances <= distances.min(axis=1, keepdims=True) * (1 + tie)).argmax(axis=1)
        blocks.append(np.eye(len(centres))[nearest])
    return np.hstack(blocks)


def features(samples, psi, partitions, key, tie=1e-12):
    points = samples if samples.shape[1] == 1 else scaled(samples)
    return feature_map(points, points[centre_numbers(key, points, psi, partitions)], tie)


def score(first, second):
    """1 - the normalised kernel of two sets of feature vectors."""
    a, b = first.mean(axis=0), second.mean(axis=0)
    return 1 - a @ b / np.sqrt((a @ a) * (b @ b))


def online_scores(samples, window, psi, partitions, seed, k, tie=1e-12):
    """Algorithm 2, for every interval from the second."""
    scores = []
    for number in range(2, len(samples) // window + 1):
        phi = features(samples[: number * window][-k:], psi, partitions, f"{seed}/{number}", tie)
        scores.append(score(phi[-2 * window : -window], phi[-window:]))
    return scores


def approximate_entropy(values):
    tolerance = 0.2 * np.std(values)

    def phi(m):
        runs = [np.array(values[i : i + m]) for i in range(len(values) - m + 1)]
        return np.mean([np.log(np.mean([np.abs(a - b).max() <= tolerance for b in runs])) for a in runs])

    return phi(2) - phi(3)
