import pytest

from agent.blocks import Block, Samples
from agent.checks.silence import SilenceCheck
from agent.config import StreamSettings


@pytest.mark.parametrize(("burst", "pause"), [(1, 0.01), (1, 600), (5000, 1), (3, 60)])
def test_the_rate_is_right_however_readings_bunch_and_falls_when_they_stop(burst, pause):
    silence = SilenceCheck("s", StreamSettings())
    for number in range(100):
        times = [number * pause] * burst
        silence.take(Samples("s", heard=Block.of_columns({"value": times}, times, times)), ())
    assert silence.rate(99.5 * pause) == pytest.approx(burst / pause, rel=0.1)
    assert silence.rate(5000 * pause) < burst / pause / 10
