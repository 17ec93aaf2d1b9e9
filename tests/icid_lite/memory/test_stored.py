"""A stored memory outlives a release that adds a test or a summary, or drops one."""

import numpy as np
import pytest

from icid_lite import LongMemory
from icid_lite.memory import stored
from tests.sensors import DAY, HOUR, room

TIMES = np.arange(0.0, 20 * DAY, 300)
READINGS = room(TIMES, np.random.default_rng(0))[:, None]


def learned_with_an_answer():
    """The state after a warm spell that was called fine."""
    memory, rows = LongMemory(), TIMES < 14 * DAY
    [(_, [departure])] = memory.feed(TIMES[rows], ["x"], warm(11 * DAY, 9)[rows])
    memory.accept("x", memory.fault("x"), departure)
    return memory.export()


def warm(start, by):
    return READINGS + by * (np.abs(TIMES - start - 3 * HOUR) < 3 * HOUR)[:, None]


def later_reports(state, by):
    memory, rows = LongMemory(), TIMES >= 14 * DAY
    memory.restore(state)
    assert memory.days == 12  # the warm day is not among them
    return memory.feed(TIMES[rows], ["x"], warm(17 * DAY, by)[rows])


def of_another_release(state, axis, keys, lacking):
    """As one would store it that has the names in reverse, one that we have not, and not one that we have."""
    names = state[axis].tobytes().decode().split()
    order = [place for place in reversed(range(len(names))) if names[place] != lacking]
    other = {axis: stored.as_array([*(names[place] for place in order), "novel"])}
    other |= {f"x/{key}": state[f"x/{key}"][..., [*order, 0]] for key in keys}
    return state | other


@pytest.mark.parametrize(
    ("axis", "keys", "lacking"),
    [("tests", ("accepted", "worst", "records"), "duty+24"), ("summaries", ("today", "days"), "rough_24")],
)
def test_learning_and_answers_are_found_by_name(axis, keys, lacking):
    state = learned_with_an_answer()
    other = of_another_release(state, axis, keys, lacking)
    assert later_reports(other, by=5) == []
    assert later_reports(state | {"x/accepted": state["x/accepted"] * np.nan}, by=5) != []
    assert later_reports(other, by=20) == later_reports(state, by=20) != []


def test_names_that_do_not_fit_the_arrays_are_refused():
    with pytest.raises(ValueError, match="for each of its 2 tests"):
        LongMemory().restore(learned_with_an_answer() | {"tests": stored.as_array(["a", "b"])})
