"""Fills a state folder as if the agent had been watching the simulated house, by running its checks."""

import contextlib
from collections import defaultdict
from collections.abc import Iterable, Iterator

from agent.alerts.alert import Alert
from agent.blocks import Block, Samples
from agent.config import Config
from agent.device_watch import Watch
from agent.discovery.house import FILE, House
from agent.events import Held
from agent.formats import Reading, Unreadable
from agent.site import Event, Site
from agent.store.checkpoints import Checkpoints
from agent.store.history.recorder import Recorder
from agent.store.state import State
from agent.tools.demo.house import Message, SimulatedHouse
from agent.tools.demo.life import DAY, HOUR, MINUTE

_WRITE_SECONDS = 60.0


def simulate(config: Config, house: SimulatedHouse, begin: float, end: float) -> dict[str, bytes]:
    """Writes the devices, the history and the checkpoints. Returns what a broker would now retain."""
    retained: dict[str, bytes] = {}
    with contextlib.closing((state := State(config.state_dir)).folder):
        history, checkpoints = Recorder(config.state_dir), Checkpoints(state.folder)
        site = Site(checkpoints)
        watch = Watch(site, House(config))
        watch.configure(config, begin)
        site.router.set_available(None, True, begin)
        for stop in _stops(begin, end):
            messages = list(house.until(stop))
            retained |= {each.topic: each.payload for each in messages if each.retained}
            for event in _take(watch, messages, stop):
                if isinstance(event, Samples):
                    history.observe(event)
                elif isinstance(event, Alert):
                    history.add(event)
                elif isinstance(event, Held):
                    history.add(event.alert, event.why)
            history.writer.wait(_WRITE_SECONDS)
            history.write_due(site.streams, stop, stop)
        history.writer.wait(_WRITE_SECONDS)
        history.close(site.streams)
        history.writer.wait(_WRITE_SECONDS)  # `close` is in a hurry, as a daemon that stops has to be
        checkpoints.write_all(site, end, end)
        state.folder.write({FILE: watch.house.export()})
    return retained


def _stops(begin: float, end: float) -> list[float]:
    """Where batches end.

    Long ones are quicker, but the history keeps one usual range for each. So the last day goes by the hour.
    """
    last_day = int(end - DAY) // HOUR * HOUR
    earlier = range(last_day, int(begin) + MINUTE, -12 * HOUR)
    return [*reversed(earlier), *range(last_day + HOUR, int(end), HOUR), end]


def _take(watch: Watch, messages: Iterable[Message], stop: float) -> Iterator[Event]:
    """Each stream takes its readings as one block, which is many times quicker than one by one."""
    site = watch.site
    heard: dict[str, list[tuple[float, Reading]]] = defaultdict(list)
    for time, topic, payload, _ in messages:
        if watch.house.has_changed and not watch.house.is_announcement(topic):
            yield from watch.catch_up(time, time)
        watch.house.hear(topic, payload)
        for route in site.router.routes_for(topic):
            decoded = route.decoder.decode(payload)
            heard[route.name] += ((time, each) for each in decoded if not isinstance(each, Unreadable))
    for name, own in heard.items():
        if times := [time for time, _ in own]:
            yield from site.take(
                site.streams[name], Block.of_readings([each for _, each in own], times, times)
            )
    yield from watch.catch_up(stop, stop)
    yield from site.advance(stop, stop, stop)
