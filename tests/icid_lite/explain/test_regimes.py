"""Which regimes count as seen before."""

import numpy as np
import pytest

from icid_lite.explain.regimes import SLOTS, Regimes


def recall(regimes, before, after):
    return regimes.meet(before, after)[1]


@pytest.mark.parametrize(("noise", "decimals"), [(0, 9), (0.02, 9), (0.02, 0)])
@pytest.mark.parametrize("seed", range(3))
def test_a_fridge_is_soon_familiar_until_it_draws_more(noise, decimals, seed):
    rng = np.random.default_rng(seed)
    levels = [2.0, 120.0] * 10 + [2.0, 160.0]
    lengths = rng.integers(200, 500, len(levels))
    power = np.repeat(levels, lengths.astype(np.intp))
    n = len(power)
    power += noise * (power + 10) * rng.normal(size=n)
    voltage = 230 + 0.05 * rng.normal(size=n).cumsum() + 0.2 * rng.normal(size=n)
    x = np.array([power, voltage, 20 + 0.002 * np.arange(n)]).round(decimals)
    regimes = Regimes(3)
    switches = lengths.cumsum()[:-1] + rng.integers(-3, 4, len(levels) - 1)
    seen = [
        recall(regimes, x[:, max(0, at - 300) : at], x[:, at : at + rng.integers(13, 200)]) for at in switches
    ]
    assert not seen[0] and all(seen[5:-1]) and not seen[-1]


def spell(rng, kind, n):
    x = rng.normal(size=(3, n))
    x[0] = {"mean": x[0] + 1, "spread": 2 * x[0], "correlation": 0.9 * x[1] + 0.44 * x[0]}.get(kind, x[0])
    x[2] = np.sin(np.arange(n) * (0.6 if kind == "frequency" else 0.3) + 6 * rng.random()) + 0.3 * x[2]
    return x


@pytest.mark.parametrize("kind", ["mean", "spread", "frequency", "correlation"])
def test_a_subtly_different_regime_is_new_once_and_then_known(kind):
    rng = np.random.default_rng(0)
    results = []
    for _ in range(30):
        regimes = Regimes(3)
        recall(regimes, spell(rng, "usual", 200) + 20, spell(rng, "usual", 100))
        steps = [("usual", kind), (kind, "usual"), ("usual", kind)]
        results.append([recall(regimes, spell(rng, a, 200), spell(rng, b, 80)) for a, b in steps])
    first, back, again = np.mean(results, axis=0)
    assert first <= 0.05 and back >= 0.9 and again >= 0.9


def flat(*levels):
    return np.repeat(np.array(levels, float)[:, None], 50, axis=1)


def test_a_pump_that_starts_without_its_pressure_is_new():
    regimes = Regimes(2)
    recall(regimes, flat(0, 1), flat(5, 3))
    assert recall(regimes, flat(5, 3), flat(0, 1))
    assert not recall(regimes, flat(0, 1), flat(5, 1))


def test_the_least_recently_seen_regime_gives_way():
    regimes = Regimes(1)
    for power in range(1, SLOTS + 1):
        assert not recall(regimes, flat(0), flat(2**power))
    assert recall(regimes, flat(2**SLOTS), flat(0))
    assert recall(regimes, flat(0), flat(4))
    assert not recall(regimes, flat(0), flat(2))


def test_a_slow_decline_becomes_new_in_the_end():
    regimes = Regimes(1)
    recall(regimes, flat(2), flat(120))
    assert not all(recall(regimes, flat(2), flat(power)) for power in range(121, 140))


def test_state_is_small_and_survives_export():
    regimes, copy = Regimes(1), Regimes(1)
    recall(regimes, np.zeros((1, 60_000)), np.ones((1, 40_000)))
    state = regimes.export()
    assert sum(array.nbytes for array in state.values()) < 6000
    copy.restore(state)
    assert recall(copy, flat(1), flat(0))
    with pytest.raises(ValueError, match="profiles"):
        Regimes(2).restore(state)


def test_extreme_samples_leave_a_state_that_can_be_restored():
    rng = np.random.default_rng(1)
    regimes = Regimes(2)
    for _ in range(400):
        values = rng.choice([0, 1, 0.1, -1e100, 1e100, 1e-300, 1e30], rng.integers(1, 4))
        seen = recall(regimes, *(rng.choice(values, (2, n)) for n in rng.choice([1, 2, 3, 8, 17, 99], 2)))
        assert type(seen) is bool
        Regimes(2).restore(regimes.export())
