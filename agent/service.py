"""The daemon's loop. It wires sources, streams and the publisher together, on one thread."""

import selectors
import time
from collections import deque
from collections.abc import Callable

from agent.config import Config
from agent.errors import Failure, UserError
from agent.io.inbox import Availability, Block, Inbox, Item
from agent.io.serial_port import SerialReader
from agent.logs import log
from agent.publisher import Publisher
from agent.store.outbox import Outbox
from agent.streams.router import Router

TICK = 1.0  # seconds between looks at health and at the threads
STALL = 4.0  # so long between two ticks means that the machine was suspended or swamped
SLICE = 0.1  # the longest that input is worked on before anything else gets a turn
NAP = 0.005  # lets input gather: a thread switch per message would cost more than the message
# Seconds allowed, on the way out, for the input that waits and for the broker: under 2 in all.
LAST_INPUT, LAST_OUTPUT = 0.7, 0.7


class Service:
    def __init__(self, load: Callable[[], Config]) -> None:
        self._load = load
        self._config = load()
        self._inbox, self._outbox = Inbox(), Outbox()
        self._backlog: deque[Item] = deque()
        self._publisher = Publisher(self._config, self._inbox, self._outbox)
        self._router = Router(lambda event: self._publisher.event(event))
        self._readers: dict[str, SerialReader] = {}
        self._stop_asked = self._reload_asked = False
        self._last_tick = self._next_tick = time.monotonic()
        # The time, and when the broker was last heard, as of the latest input taken and fully handled.
        # Streams go by the second, so that a sensor is not called silent while its message waits.
        self._taken = self._caught_up = (time.monotonic(), 0.0)
        self.wakeup_file = self._inbox.bell.rope.fileno()  # writing to it wakes the loop

    def stop_soon(self) -> None:
        self._stop_asked = True

    def reload_soon(self) -> None:
        self._reload_asked = True

    def run(self) -> None:
        self._apply()
        self._publisher.link.start()
        with selectors.DefaultSelector() as selector:
            selector.register(self._inbox.bell, selectors.EVENT_READ)
            while not self._stop_asked:
                selector.select(0 if self._backlog else self._next_tick - time.monotonic())
                self._inbox.bell.clear()
                if self._reload_asked:
                    self._reload_asked = False
                    self._reload()
                worked = self._work(time.monotonic() + SLICE)
                if (now := time.monotonic()) >= self._next_tick:
                    self._tick(now)
                self._publisher.flush()
                if worked and not self._backlog:
                    time.sleep(NAP)
        self._stop()

    def _work(self, deadline: float) -> bool:
        """Handle waiting input until `deadline`. False if there was none."""
        router, backlog = self._router, self._backlog
        if not backlog:
            self._taken = time.monotonic(), self._publisher.link.alive_at
            items, dropped = self._inbox.take()
            backlog.extend(items)
            for topic, count in dropped.items():
                router.drop(topic, count)
        else:
            self._inbox.bell.ring()  # what came during the backlog has had its ring cleared
        worked = bool(backlog)
        while backlog and time.monotonic() < deadline:
            item = backlog.popleft()
            if isinstance(item, Block):
                router.block(*item)
            elif isinstance(item, Availability):
                router.set_available(*item)
                # A broker that restarted may have forgotten what it retained.
                self._publisher.health(router.streams, item.now, everything=item.port is None and item.up)
            else:
                router.message(*item)
        if not backlog:
            self._caught_up = self._taken
        return worked

    def _tick(self, now: float) -> None:
        if now - self._last_tick > STALL:
            self._router.forgive(now)
        self._last_tick, self._next_tick = now, now + TICK
        for worker in (self._publisher.link, *self._readers.values()):
            if not worker.is_alive():
                raise Failure(f"the thread for {worker.name} has died")
        handled, broker_alive = self._caught_up
        if self._router.advance(handled, time.time() - (now - handled), broker_alive):
            self._publisher.link.probe()
        self._publisher.health(self._router.streams, now)

    def _apply(self) -> None:
        self._router.configure(self._config.name, self._config.streams, time.monotonic())
        self._publisher.link.subscribe(self._router.filters())
        ports = {s.serial.port: s.serial for s in self._config.streams.values() if s.serial}
        stale = [reader for port, reader in self._readers.items() if reader.settings != ports.get(port)]
        for reader in stale:
            reader.stop()
        deadline = time.monotonic() + TICK
        for reader in stale:
            reader.join(deadline - time.monotonic())  # so that the port is free again
            del self._readers[reader.settings.port]
        for port in ports.keys() - self._readers.keys():
            self._readers[port] = SerialReader(ports[port], self._inbox)
            self._readers[port].start()

    def _reload(self) -> None:
        try:
            config = self._load()
        except UserError as error:
            log.error("keeping the old config: %s", error)
            return
        old, self._config = self._config, config
        relink = (old.name, old.mqtt) != (config.name, config.mqtt)
        if relink:
            self._hang_up()
            self._publisher = Publisher(config, self._inbox, self._outbox)
        self._apply()
        if relink:
            self._publisher.link.start()
        self._next_tick = 0.0
        log.info("reloaded the config")

    def _hang_up(self) -> None:
        self._publisher.link.stop()
        self._publisher.link.join(LAST_OUTPUT)

    def _stop(self) -> None:
        for reader in self._readers.values():
            reader.stop()
        self._inbox.close()
        deadline = time.monotonic() + LAST_INPUT
        while time.monotonic() < deadline and self._work(deadline):
            pass
        self._publisher.health(self._router.streams, time.monotonic(), everything=True)
        self._hang_up()
        log.info("stopped")
