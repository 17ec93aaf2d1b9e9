"""What holds under every rule."""

import numpy as np
import pytest

from icid_lite import Detector


@pytest.fixture(params=["calibrated", "paper"])
def rule(request):
    return request.param


def stepped(fields, seed=0):
    samples = np.random.default_rng(seed).normal(size=(2000, fields))
    samples[1500:, 0] += 6
    return samples


@pytest.mark.parametrize("fields", [1, 3])
def test_results_do_not_depend_on_how_samples_are_cut(rule, fields):
    samples = stepped(fields)
    cuts = np.sort(np.random.default_rng(1).integers(0, len(samples), 300))
    detector = Detector(rule=rule)
    pieces = [interval for piece in np.split(samples, cuts) for interval in detector.feed(piece)]
    assert pieces == Detector(rule=rule).feed(samples)
    assert [(i.start, i.stop) for i in pieces] == [(n, n + 50) for n in range(0, 2000, 50)]


def test_detectors_that_take_turns_with_scratch_space_do_not_disturb_each_other():
    cases = [(rule, stepped(fields)) for rule in ("calibrated", "paper") for fields in (1, 3)]
    detectors, found = [Detector(rule=rule) for rule, _ in cases], [[] for _ in cases]
    for start in range(0, 2000, 125):
        for detector, (_, samples), intervals in zip(detectors, cases, found, strict=True):
            intervals += detector.feed(samples[start : start + 125])
    assert found == [Detector(rule=rule).feed(samples) for rule, samples in cases]


def test_the_seed_decides_the_draw(rule):
    assert Detector(rule=rule, seed=1).feed(stepped(1)) != Detector(rule=rule, seed=2).feed(stepped(1))


@pytest.mark.parametrize("fields", [1, 3])
@pytest.mark.parametrize("glitch", [1e30, -1e30, 1.7e308])
def test_an_absurd_reading_in_the_buffer_hides_no_change(rule, fields, glitch):
    samples = stepped(fields)
    samples[1370, 0] = glitch
    changes = [i.change for i in Detector(psi=16, rule=rule).feed(samples) if i.change]
    assert any(c.start <= 1500 < c.stop and c.fields[0] == 0 for c in changes)


@pytest.mark.parametrize("fields", [1, 2])
def test_a_constant_stream_never_alerts(rule, fields):
    intervals = Detector(rule=rule, alpha=0).feed(np.full((3000, fields), 0.1))
    assert not any(i.change for i in intervals)
    assert intervals[-1].score == 0


@pytest.mark.parametrize("window", [2, 3, 7])
@pytest.mark.parametrize("psi", ["auto", 2, 100])
def test_tiny_windows_work(rule, window, psi):
    detector = Detector(window, psi, rule=rule, partitions=10)
    assert detector.feed(stepped(2)[:900])[-1].threshold is not None
    assert detector.progress == 1


@pytest.mark.parametrize(
    "bad", [[[1, 2], [3, np.nan]], [[np.inf, 0]], [1.0], [[1, 2, 3]], [["a", "b"]], np.ones((1, 2, 2)), 4]
)
def test_refused_samples_leave_no_trace(rule, bad):
    samples = stepped(2)[:700]
    detector = Detector(rule=rule)
    intervals = detector.feed(samples[:333])
    with pytest.raises(ValueError, match="samples"):
        detector.feed(bad)
    assert intervals + detector.feed(samples[333:]) == Detector(rule=rule).feed(samples)


@pytest.mark.parametrize(
    ("name", "value"),
    [("window", 1), ("window", 2.5), ("psi", 1), ("psi", "big"), ("alpha", -1), ("alpha", np.nan),
     ("rule", "best"), ("partitions", 0), ("seed", -1)],
)  # fmt: skip
def test_a_bad_setting_is_named(name, value):
    with pytest.raises(ValueError, match=name):
        Detector(**{name: value})


@pytest.mark.parametrize("seed", range(25))
def test_any_finite_input_gives_finite_results(rule, seed):
    rng = np.random.default_rng(seed)
    window, fields = int(rng.integers(2, 14)), int(rng.integers(1, 4))
    palette = np.array([0, 1, -1, 1e-300, 5e-324, 1e30, -1.7e308, 101325.01, *rng.normal(size=3)])
    samples = np.repeat(rng.choice(palette, (60, fields)), rng.integers(1, 4 * window, 60).tolist(), axis=0)
    samples += rng.choice([0, 1e-9, 1]) * rng.normal(size=samples.shape)
    intervals = Detector(window, int(rng.choice([2, 5, 16, 64])), 0.5, rule, 10).feed(samples[:900])
    assert all(0 <= i.score <= 1 for i in intervals if i.score is not None)
    assert all(np.isfinite(i.threshold) for i in intervals if i.threshold is not None)
    for interval in intervals:
        if change := interval.change:
            assert 0 <= change.start <= change.at < change.stop <= interval.stop
            assert np.isfinite([[m.before.median, m.after.spread] for m in change.moves]).all()
