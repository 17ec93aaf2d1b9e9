"""What a chart takes from the history."""

from agent.store.history.layout import DAY, HOUR, MINUTE
from agent.web.charts import load_series
from agent.web.series import split
from tests.rig.history import START
from tests.rig.page import write_history


def test_the_time_before_a_stream_began_is_no_gap(tmp_path):
    late = [(START + at, 1.0) for at in range(12 * HOUR, DAY, 10 * MINUTE)]
    write_history(tmp_path, {("new", "x"): late, ("old", "x"): [(START - 9 * DAY, 1.0), *late]})
    new, old = (load_series(tmp_path, name, "x", START, START + DAY) for name in ("new", "old"))
    assert split(new, new.stop)[1] == []
    assert split(old, old.stop)[1] == [(START, START + 12 * HOUR)]
