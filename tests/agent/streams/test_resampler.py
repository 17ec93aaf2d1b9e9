from agent.blocks import Block
from agent.streams.timing import Resampler


def test_after_a_step_with_several_readings_the_last_one_stands_and_not_their_mean():
    resampler, times = Resampler(60), [0.0, 20.0, 190.0]
    steps = resampler.take(Block.of_columns({"open": [1, 0, 1]}, times, times))
    assert [reading for block in steps for reading in block.readings()] == [{"open": 0.5}, {"open": 0.0}, {}]
