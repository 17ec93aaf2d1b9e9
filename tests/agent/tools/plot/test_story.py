import numpy as np

from agent.tools.plot.story import Timeline


def test_a_gap_in_time_is_left_open():
    timeline = Timeline(np.arange(200.0), 1.7e9 + np.r_[0:100, 150:250])
    assert timeline.dated
    assert np.flatnonzero(timeline.gaps).tolist() == [100]


def test_a_clock_that_runs_backwards_does_not_fold_the_picture():
    timeline = Timeline(np.arange(200.0), 1.7e9 + np.r_[100:200, 0:100])
    assert (np.diff(timeline.x) > 0).all()
    assert "backwards" in timeline.caption
