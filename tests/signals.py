"""Simulated signals with known changes."""

import numpy as np

S1_CHANGES, S1_OUTLIERS = [300, 600, 900, 1200], [89, 117, 139, 523, 537]
S2_CHANGES = [1000, 2000]


def s1(seed):
    """The paper's S1: five Gaussians that differ in spread alone, and five outliers."""
    rng = np.random.default_rng(seed)
    samples = rng.normal(size=1500) * np.repeat([1, 2.2, 4.3, 48.3, 28.3], 300)
    samples[S1_OUTLIERS] = rng.choice([-1, 1], 5) * rng.uniform(50, 100, 5)
    return samples


def s2(seed):
    """The paper's S2: three two-dimensional Gaussians that differ in covariance."""
    rng = np.random.default_rng(seed)
    covariances = [[0.9, 0.4], [0.4, 0.2]], [[0.5, 0.5], [0.5, 0.5]], [[0.9, 0.1], [0.1, 0.9]]
    return np.vstack([rng.multivariate_normal([0, 0], covariance, 1000) for covariance in covariances])


def wandering(rng, n, memory):
    values = rng.normal(size=n).tolist()
    for i in range(1, n):
        values[i] += memory * values[i - 1]
    return np.array(values)


def fridge(rng, window, watts, noise):
    """Spells of 4 to 10 windows at each power in turn. Returns the samples and where each spell starts."""
    lengths = rng.integers(4 * window, 10 * window + 1, len(watts))
    power = np.repeat(np.array(watts, float), lengths.astype(np.intp))
    return power + noise * (0.05 + power / 60) * rng.normal(size=len(power)), np.cumsum(lengths) - lengths


# Signals that never change, from a generator and the sample numbers.
QUIET = {
    "noise": lambda rng, t: rng.normal(size=len(t)),
    "heavy tails": lambda rng, t: rng.standard_cauchy(len(t)),
    "wandering": lambda rng, t: wandering(rng, len(t), 0.98),
    "a random walk": lambda rng, t: rng.normal(size=len(t)).cumsum(),
    "a coarse sensor": lambda rng, t: np.round(4 + 0.4 * rng.normal(size=len(t))),
    "rare blips": lambda rng, t: 1.0 * (rng.random(len(t)) < 0.01),
    "a hum": lambda rng, t: np.sin(t / 4.7) + 0.05 * rng.normal(size=len(t)),
    "a noiseless hum": lambda rng, t: np.sin(2 * np.pi * t / 20),
    "a noiseless ramp": lambda rng, t: 0.1 * t,
    "a daily cycle": lambda rng, t: np.round(5 * np.sin(t / 200) + 0.2 * rng.normal(size=len(t)), 1),
    "short bursts": lambda rng, t: rng.normal(size=len(t)) + 20 * (t % 617 > 605),
    "mixed scales": lambda rng, t: rng.normal(size=(len(t), 4)) * [1e-4, 1, 1e6, 0] + 101325,
}


# Signals with one plain change, from normal noise and a mask of the samples after it.
CHANGES = {
    "level": lambda x, after: x + 2 * after,
    "spread": lambda x, after: x * (1 + 3 * after),
    "stuck": lambda x, after: np.where(after, 0.3, x),
    "from flat": lambda x, after: 230.0 + after,
    "frequency": lambda x, after: np.sin(np.cumsum(np.where(after, 0.6, 0.2))) + 0.05 * x,
    "waveform": lambda x, after: np.where(after, 1, -1) * (np.arange(len(x)) % 10 - 4.5) + 0.2 * x,
    "correlation": lambda x, after: np.c_[x, np.where(after, -x, x) + 0.3 * x[::-1]],
}
