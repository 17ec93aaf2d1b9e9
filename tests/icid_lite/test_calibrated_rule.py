import numpy as np
import pytest

from icid_lite import Detector
from tests import signals
from tests.signals import CHANGES, QUIET


def alerts(samples, **settings):
    return [i for i in Detector(**settings).feed(samples) if i.change]


@pytest.mark.parametrize("kind", QUIET)
def test_a_steady_signal_raises_no_alert(kind):
    assert not alerts(QUIET[kind](np.random.default_rng(0), np.arange(10_000)))


@pytest.mark.parametrize("kind", CHANGES)
@pytest.mark.parametrize("at", [1000, 1013, 1031, 1048])
def test_one_change_gives_one_alert_that_places_it(kind, at):
    noise = np.random.default_rng(at).normal(size=1800)
    [alert] = alerts(CHANGES[kind](noise, np.arange(1800) >= at))
    assert at < alert.stop <= at + 200
    assert alert.score > alert.threshold
    assert alert.change.start <= at < alert.change.stop <= alert.change.start + 100
    assert abs(alert.change.at - at) <= 12


@pytest.mark.parametrize("second", [-5, 5])
@pytest.mark.parametrize("at", range(1000, 1050, 7))
def test_a_second_change_three_intervals_later_is_found(at, second):
    samples = np.random.default_rng(at).normal(size=1700)
    samples[at:] += 5
    samples[at + 150 :] += second
    assert [alert.change.at for alert in alerts(samples)] == pytest.approx([at, at + 150], abs=3)


@pytest.mark.parametrize("window", [5, 10, 20, 50])
@pytest.mark.parametrize("noise", [0, 1])
def test_single_outliers_never_alert(window, noise):
    samples = noise * np.random.default_rng(window).normal(size=(120 * window, 2))
    for count, at in enumerate(range(12 * window, 110 * window, 10 * window)):
        samples[at - count % 3, count % 2] = 10.0 ** (3 * count + 2)
    assert not alerts(samples, window=window)


@pytest.mark.parametrize("seed", range(5))
def test_the_outliers_of_s1_raise_nothing(seed):
    places = [alert.change.at for alert in alerts(signals.s1(seed))]
    assert places
    assert all(min(abs(at - true) for true in signals.S1_CHANGES) <= 50 for at in places)


@pytest.mark.parametrize("seed", range(3))
def test_a_higher_alpha_never_gives_more_alerts(seed):
    rng = np.random.default_rng(seed)
    samples = rng.normal(size=4000) + np.repeat(rng.normal(size=40) * rng.exponential(size=40), 100)
    counts = [
        len(alerts(samples, window=20, alpha=alpha)) for alpha in (0, 0.5, 1, 2, 2.9, 3, 3.1, 5, 20, 100)
    ]
    assert counts == sorted(counts, reverse=True)
    assert counts[0] > counts[5] > counts[-1]


def test_a_huge_change_does_not_deafen_it_to_a_small_one():
    samples = np.random.default_rng(0).normal(size=2000)
    samples[1000:] += 1000
    samples[1500:] += 1.5
    assert [alert.change.at for alert in alerts(samples)] == pytest.approx([1000, 1500], abs=10)


def test_one_field_of_three_hundred_is_found_and_named():
    samples = np.random.default_rng(0).normal(size=(1000, 300))
    samples[720:, 217] += 3
    assert [alert.change.fields[0] for alert in alerts(samples)] == [217]


@pytest.mark.parametrize("noise", [0, 1])
@pytest.mark.parametrize("window", [20, 50])
@pytest.mark.parametrize("seed", range(4))
def test_a_fridge_is_familiar_after_three_cycles_until_it_draws_more(seed, window, noise):
    samples, starts = signals.fridge(np.random.default_rng(seed), window, [2, 120] * 10 + [2, 160], noise)
    changes = [a.change for a in alerts(samples, window=window) if a.change.at > starts[6] - window]
    assert [change.at for change in changes] == pytest.approx(starts[6:], abs=2)
    assert [change.seen_before for change in changes] == [True] * 15 + [False]


@pytest.mark.parametrize("height", [1e2, 1e3, 1e4, 1e7])
@pytest.mark.parametrize("seed", range(3))
def test_a_step_that_dwarfs_the_noise_of_every_field_alerts_once(height, seed):
    samples = np.random.default_rng(seed).normal(size=(2000, 2))
    samples[1010 + 15 * seed :] += height
    assert len(alerts(samples)) == 1
