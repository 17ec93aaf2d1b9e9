"""The daemon's loop. It wires inputs, streams, the store and outputs together, on one thread."""

import selectors
import time
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from agent.alerts.alert import Alert
from agent.checks.findings import Score
from agent.config import load, notify
from agent.daemon.control_socket import ControlSocket
from agent.daemon.devices import Devices, stored_house
from agent.daemon.outputs import Outputs
from agent.daemon.report import Parts, headline
from agent.daemon.sources import Broker, Ports
from agent.daemon.systemd import Notifier
from agent.errors import Failure, UserError
from agent.events import Held, StateChange, Unsaved
from agent.inputs.inbox import Availability, Inbox
from agent.logs import Throttle, log
from agent.store.recent_alerts import RecentAlerts
from agent.store.state import State

if TYPE_CHECKING:
    from agent.blocks import Samples
    from agent.site import Event
    from agent.store.history.recorder import Recorder

TICK = 1.0  # seconds between looks at the clock, health and the threads
STALL = 4.0  # so long between two ticks means that the machine was suspended or swamped
SLICE = 0.1  # the longest that input is worked on before anything else gets a turn
HEAD_START = 0.25  # for the connection, which would otherwise share the interpreter with NumPy's import
LAST_INPUT = 0.7  # seconds allowed on the way out for the input that waits: under 2 with the outputs


class Service:
    def __init__(self, config_file: str) -> None:
        self._config_file = config_file
        self._config = load(config_file)
        urls = notify.urls(self._config)
        self._state = State(self._config.state_dir)
        self._inbox = Inbox()
        self._outputs = Outputs(self._state, self._inbox.wakeup, time.monotonic())
        self._ports = Ports(self._inbox)
        self._broker = self._new_broker()
        self._socket = ControlSocket(self._config.state_dir)
        self._house = stored_house(self._config, self._state.folder)
        # Sources first: on a small board NumPy takes seconds, and what comes meanwhile waits in the inbox.
        self._listen()
        if self._broker:
            self._broker.link.came_online.wait(HEAD_START)
        self._outputs.configure(self._config, urls)
        from agent.daemon.answers import Answers
        from agent.daemon.control import Control
        from agent.daemon.scheduler import InputScheduler
        from agent.device_watch import Watch
        from agent.site import Site
        from agent.store.checkpoints import Checkpoints

        self._checkpoints = Checkpoints(self._state.folder)
        self._site = Site(self._checkpoints)
        self._history: Recorder | None = None
        self._configure_history()
        self._watch = Watch(self._site, self._house)
        self._devices = Devices(self._watch, self._state.folder)
        self._followed = 0  # the revision of the site that subscriptions and outputs are made for
        self._scheduler = InputScheduler(self._inbox, self._site, self._watch)
        self._recent = RecentAlerts(self._state.folder)
        self._parts = Parts(
            self._config, Path(config_file).absolute(), self._state, self._site, self._outputs, self._house
        )
        answers = Answers(self._site, self._checkpoints, self._recent)
        self._control = Control(self._socket, self._parts, answers)
        self._systemd = Notifier(lambda: headline(self._parts, self._refused))
        self._stop_asked = self._reload_asked = self._refused = False
        self._last_tick = self._next_tick = time.monotonic()
        self._told = -1  # the revision of the problems that outputs were last asked to tell
        self._complaints = Throttle()
        self.wakeup_file = self._inbox.wakeup.writer.fileno()  # writing to it wakes the loop

    def stop_soon(self) -> None:
        self._stop_asked = True

    def reload_soon(self) -> None:
        self._reload_asked = True

    def run(self) -> None:
        self._configure_site()
        self._site.revive(time.monotonic())
        self._systemd.ready()
        try:
            with selectors.DefaultSelector() as selector:
                selector.register(self._inbox.wakeup, selectors.EVENT_READ)
                selector.register(self._socket, selectors.EVENT_READ)
                while not self._stop_asked:
                    due = min(self._next_tick, self._inbox.gathers_until)
                    idle = 0 if self._scheduler.backlog else due - time.monotonic()
                    selector.select(self._control.longest_sleep(idle))
                    self._turn()
        finally:
            self._stop()

    def _turn(self) -> None:
        self._inbox.wakeup.clear()
        if self._scheduler.fetch(self._broker.link.alive_at if self._broker else 0.0):
            self._handle(self._scheduler.work(time.monotonic() + SLICE))
        self._follow_site()
        now = time.monotonic()
        if is_tick := now >= self._next_tick:
            self._tick(now)
        self._handle(self._control.turn())
        self._tell(now, is_tick)
        self._checkpoints.write_urgent(self._site, now)
        if self._outputs.mqtt:
            self._outputs.mqtt.flush()
        if self._reload_asked:
            self._reload_asked = False
            self._systemd.reloading()
            self._reload()
            self._systemd.reloaded(self._refused)

    def _follow_site(self) -> None:
        """Devices have come, gone or been renamed, or a field has turned out to be an alarm."""
        if self._followed == self._site.revision:
            return
        self._followed = self._site.revision
        if self._broker and self._house.is_on:
            self._broker.listen(self._config, self._house)
        if self._outputs.mqtt:
            self._outputs.mqtt.configure(self._config)
        if self._outputs.phones:
            self._outputs.phones.keep_only(self._site.streams)
        while self._watch.renamed:
            names = self._watch.renamed.popleft()
            if self._history:
                self._history.rename(names)

    def _tell(self, now: float, is_tick: bool) -> None:
        """Problems are on the disk before anyone hears of them."""
        problems, wall = self._site.problems, time.time()
        if self._outputs.phones:
            self._outputs.phones.collect(problems, wall)
        if is_tick or self._control.is_testing or problems.revision != self._told:
            self._told = problems.revision
            self._checkpoints.write_problems(problems, now, wall)
            self._outputs.tell(self._site, now, wall)
            self._next_tick = min(self._next_tick, now + problems.next_due(wall) - wall)

    def _handle(self, events: Iterable["Event | Availability"]) -> None:
        for event in events:
            self._follow_site()
            mqtt = self._outputs.mqtt
            match event:
                case Score():
                    if mqtt:
                        mqtt.send_score(event)
                case Alert():
                    if self._history:
                        self._history.add(event)
                    self._outputs.send(event)
                    self._recent.add(event)
                case Held():
                    if self._history:
                        self._history.add(event.alert, event.why)
                case Unsaved():
                    self._checkpoints.soon(event.stream)
                case StateChange():
                    if mqtt:
                        mqtt.send_health(event.stream, event.health, event.now)
                    if event.learned:
                        self._checkpoints.soon(event.stream)
                case Availability():
                    self._tell_of_source(event)
                case _:
                    self._observe(event)

    def _tell_of_source(self, source: Availability) -> None:
        now = time.monotonic()
        if source.port is None:
            self._devices.set_connected(source.up, now)
        for stream in self._site.streams.values():
            if stream.settings.port == source.port:
                self._handle(self._site.news(stream, now))
        # A broker that restarted may have forgotten what it retained.
        self._outputs.refresh(self._site, now, everything=source.port is None and source.up)

    def _observe(self, samples: "Samples") -> None:
        for observer in (self._history, self._outputs.phones, self._control):
            try:
                if observer:
                    observer.observe(samples)
            except Exception:
                if self._complaints.allows():
                    log.exception("%s: readings were not kept; please report this", samples.stream)

    def _tick(self, now: float) -> None:
        site = self._site
        if now - self._last_tick > STALL:
            site.skip_stall(now)
        self._last_tick, self._next_tick = now, now + min(TICK, self._systemd.beat_every)
        threads = [self._broker.thread] if self._broker else []
        for worker in (*threads, *self._ports.readers.values()):
            if not worker.is_alive():
                raise Failure(f"the thread for {worker.name} has died")
        handled, broker_alive = self._scheduler.caught_up
        self._handle(site.advance(handled, time.time() - (now - handled), broker_alive))
        if self._broker and site.in_doubt:
            self._broker.link.probe()
        self._devices.tick(self._broker.link if self._broker else None, now, handled)
        self._outputs.refresh(site, now)
        self._outputs.watch_broker(self._config, site.problems, now, time.time())
        self._state.tend(self._outputs.on_broker(), now)
        self._checkpoints.write_due(site, now)
        self._socket.listen()
        if self._history:
            self._history.write_due(site.streams, now, time.time())
        self._systemd.beat(now)

    def _new_broker(self) -> Broker | None:
        broker = Broker(self._config, self._inbox, self._state) if self._config.mqtt.enabled else None
        self._outputs.set_link(self._config.name, broker.link if broker else None)
        return broker

    def _listen(self) -> None:
        self._ports.listen(self._config)
        if self._broker:
            self._broker.listen(self._config, self._house)

    def _configure_site(self) -> None:
        phones = self._outputs.phones
        self._watch.configure(self._config, time.monotonic())
        self._site.problems.set_outputs({output.name for output in phones.outputs} if phones else set())

    def _configure_history(self) -> None:
        if self._config.history and not self._history:
            from agent.store.history.recorder import Recorder  # SQLite takes memory

            self._history = Recorder(self._config.state_dir)
        elif self._history and not self._config.history:
            self._history.close(self._site.streams)
            self._history = None

    def _reload(self) -> None:
        try:
            config = load(self._config_file)
            urls = notify.urls(config)
        except UserError as error:
            log.error("keeping the old config: %s", error)
            self._refused = True
            return
        self._refused = False
        old = self._config
        if config.state_dir != old.state_dir:
            log.warning("a new state_dir takes effect at the next start")
        self._config = self._parts.config = replace(config, state_dir=old.state_dir)
        self._save_all()  # streams that this removes may come back
        if (old.name, old.mqtt) != (config.name, config.mqtt):
            if self._broker:
                self._broker.hang_up()
            self._state.record(self._outputs.on_broker())
            self._broker = self._new_broker()
        self._outputs.configure(config, urls)
        self._configure_history()
        self._configure_site()
        self._listen()
        self._next_tick = 0.0
        log.info("reloaded the config")

    def _save_all(self) -> None:
        self._devices.save()
        self._state.tend(self._outputs.on_broker(), time.monotonic(), last=True)
        self._checkpoints.write_all(self._site, time.monotonic(), time.time())

    def _stop(self) -> None:
        self._systemd.stopping()
        self._socket.close()
        self._ports.stop()
        self._inbox.close()
        deadline = time.monotonic() + LAST_INPUT
        while time.monotonic() < deadline and self._scheduler.fetch(0.0):
            self._handle(self._scheduler.work(deadline))
        if left := self._scheduler.abandon():
            log.warning("dropped %d messages that there was no time left for", left)
        self._outputs.refresh(self._site, time.monotonic(), everything=True)
        if self._outputs.phones:
            self._outputs.phones.close(self._site.problems)
        self._save_all()
        self._recent.save()
        if self._broker:
            self._broker.hang_up()
        if self._history:
            self._history.close(self._site.streams)
        log.info("stopped")
