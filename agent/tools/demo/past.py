"""Fills a state folder as if the agent had watched the house for weeks, by running its checks on them."""

import contextlib
import itertools
from collections.abc import Iterator
from random import Random

from agent.alerts.alert import Alert
from agent.blocks import Block
from agent.config import Config
from agent.store.checkpoints import Checkpoints
from agent.store.history.layout import DAY, HOUR
from agent.store.history.recorder import Recorder
from agent.store.state import State
from agent.streams.events import Event, Held
from agent.streams.stream import Stream
from agent.tools.demo.house import PAST, PERIOD, SENSORS

_WRITE_SECONDS = 60.0


def _spans(start: int) -> Iterator[range]:
    """The readings' times, cut into batches.

    Long ones are quicker, but the history keeps one usual range for each. So the last day goes by the hour.
    """
    last_day = (start - DAY) // HOUR * HOUR
    edges = [*range(last_day + DAY - PAST, last_day, 12 * HOUR), *range(last_day, start, HOUR), start]
    return (range(begin, end, PERIOD) for begin, end in itertools.pairwise(edges))


def simulate(config: Config, start: float) -> list[Alert]:
    """Writes the history and the checkpoints up to the time `start`. Returns the alerts that were sent."""
    sent: list[Alert] = []
    noise = Random(0)
    with contextlib.closing((state := State(config.state_dir)).folder):
        history, checkpoints = Recorder(config.state_dir), Checkpoints(state.folder)

        def emit(event: Event) -> None:
            if isinstance(event, Alert):
                history.add(event)
                sent.append(event)
            elif isinstance(event, Held):
                history.add(event.alert, event.why)

        streams = {name: Stream(config.name, name, each, emit) for name, each in config.streams.items()}
        for stream in streams.values():
            stream.set_connected(True, start - PAST - HOUR)
            checkpoints.recall(stream, start - PAST - HOUR)
            history.attach(stream)
        for times in _spans(int(start)):
            for name, stream in streams.items():
                heard = {t: found for t in times if (found := SENSORS[name].read(t, t - start, noise))}
                if heard:
                    stream.take(Block.of_readings(list(heard.values()), list(heard), list(heard)))
                stream.advance(times[-1], times[-1], times[-1])
            history.writer.wait(_WRITE_SECONDS)
            history.write_due(streams, times[-1], times[-1])
        history.writer.wait(_WRITE_SECONDS)
        history.close()
        history.writer.wait(_WRITE_SECONDS)  # `close` is in a hurry, as a daemon that stops has to be
        checkpoints.write_all(streams, start)
    return sent
