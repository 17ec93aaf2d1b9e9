import numpy as np
import pytest

from agent.tools.plot.labels import spread
from agent.tools.plot.page import LEFT, RIGHT


@pytest.mark.parametrize("seed", range(20))
def test_labels_keep_their_order_stay_on_the_page_and_never_overlap(seed):
    rng = np.random.default_rng(seed)
    widths = rng.uniform(0.2, 1.7, 6)
    centres = np.array(spread(sorted(LEFT + (RIGHT - LEFT) * rng.random(6) ** 3), list(widths)))
    edges = [LEFT, *np.column_stack([centres - widths / 2, centres + widths / 2]).flat, RIGHT]
    assert np.diff(edges).min() > -1e-9
