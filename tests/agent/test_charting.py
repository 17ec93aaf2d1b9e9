import random
import subprocess
import sys
from itertools import groupby

import pytest

from agent.charting import Scale, columns


@pytest.mark.parametrize("count", [0, 1, 2, 1000])
def test_columns_are_the_runs_that_a_plain_walk_finds(count):
    dice = random.Random(count)
    places = sorted(dice.expovariate(0.1) for _ in range(count))
    assert list(columns(places, int)) == [list(run) for _, run in groupby(places, int)]


@pytest.mark.parametrize("most_steps", [4, 5.5])
def test_any_scale_holds_its_readings_and_a_few_ticks(most_steps):
    dice = random.Random(0)
    for _ in range(2000):
        lowest = dice.choice([0, 1, -1]) * 10 ** dice.uniform(-30, 99)
        highest = lowest + dice.choice([0, 1]) * (abs(lowest) or 1) * 10 ** dice.uniform(-17, 1)
        scale = Scale.around(lowest, highest, 1e-9)
        assert scale.low < lowest <= highest < scale.high
        assert 2 <= len(set(scale.ticks(most_steps))) <= most_steps + 1


def test_the_charts_of_the_page_load_no_numpy():
    code = "import sys, agent.web.charts; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
