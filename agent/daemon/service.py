"""The daemon's loop. It wires inputs, streams, the store and outputs together, on one thread."""

import selectors
import time
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from agent.alerts.alert import Alert
from agent.checks.findings import Score
from agent.config import load, notify
from agent.daemon.control_socket import ControlSocket
from agent.daemon.outputs import Outputs
from agent.daemon.recent_alerts import RecentAlerts
from agent.daemon.report import headline
from agent.daemon.systemd import Notifier
from agent.errors import Failure, UserError
from agent.inputs.inbox import Inbox
from agent.inputs.ports import Ports
from agent.logs import log
from agent.outputs.mqtt import MqttOutput
from agent.store.state import State
from agent.streams.events import Event, Held, StateChange, Unsaved

if TYPE_CHECKING:
    from agent.store.history.recorder import Recorder
    from agent.streams.stream import Stream

TICK = 1.0  # seconds between looks at the clock, health and the threads
STALL = 4.0  # so long between two ticks means that the machine was suspended or swamped
SLICE = 0.1  # the longest that input is worked on before anything else gets a turn
NAP = 0.005  # lets input gather: a thread switch per message would cost more than the message
HEAD_START = 0.25  # for the connection, which would otherwise share the interpreter with NumPy's import
LAST_INPUT = 0.7  # seconds allowed on the way out for the input that waits: under 2 with the outputs


class Service:
    def __init__(self, config_file: str) -> None:
        self._config_file = config_file
        self._config = load(config_file)
        urls = notify.urls(self._config)
        self._state = State(self._config.state_dir)
        self._inbox = Inbox()
        self._outputs = Outputs(self._config, self._inbox, self._state)
        self._ports = Ports(self._inbox)
        self._socket = ControlSocket(self._config.state_dir)
        # Sources first: on a small board NumPy takes seconds, and what comes meanwhile waits in the inbox.
        self._open_sources()
        if self._mqtt:
            self._mqtt.thread.start()
            self._mqtt.link.came_online.wait(HEAD_START)
        self._outputs.set_urls(urls)
        from agent.daemon.answers import Answers
        from agent.daemon.control import Control, Current
        from agent.daemon.scheduler import InputScheduler
        from agent.store.checkpoints import Checkpoints
        from agent.streams.router import Router

        self._checkpoints = Checkpoints(self._state.folder)
        self._router = Router(self._on_event, self._recall)
        self._history: Recorder | None = None
        self._configure_history()
        self._scheduler = InputScheduler(self._inbox, self._router)
        self._recent, file = RecentAlerts(self._state.folder), Path(config_file).absolute()
        self._control = Control(
            self._socket,
            self._router,
            Answers(self._router, self._checkpoints, self._recent),
            self._state,
            self._on_event,
            lambda: Current(self._config, file, self._mqtt, self._outputs.all),
        )
        self._systemd = Notifier(
            lambda: headline(self._state, self._mqtt, self._outputs.all, self._router.streams, self._refused)
        )
        self._stop_asked = self._reload_asked = self._refused = False
        self._last_tick = self._next_tick = time.monotonic()
        self.wakeup_file = self._inbox.wakeup.writer.fileno()  # writing to it wakes the loop

    def stop_soon(self) -> None:
        self._stop_asked = True

    def reload_soon(self) -> None:
        self._reload_asked = True

    def run(self) -> None:
        found = self._checkpoints.found_streams()
        self._router.configure(self._config.name, self._config.streams, time.monotonic())
        for each in found:
            self._router.revive(each, time.monotonic())
        self._systemd.ready()
        try:
            with selectors.DefaultSelector() as selector:
                selector.register(self._inbox.wakeup, selectors.EVENT_READ)
                selector.register(self._socket, selectors.EVENT_READ)
                while not self._stop_asked:
                    idle = 0 if self._scheduler.backlog else self._next_tick - time.monotonic()
                    selector.select(self._control.patience(idle))
                    self._turn()
        finally:
            self._stop()

    def _turn(self) -> None:
        scheduler, streams = self._scheduler, self._router.streams
        self._inbox.wakeup.clear()
        began = time.monotonic()
        worked = scheduler.work(began + SLICE, self._mqtt.link.alive_at if self._mqtt else 0.0)
        now = time.monotonic()
        if scheduler.sources_changed and self._mqtt:
            # A broker that restarted may have forgotten what it retained.
            self._mqtt.refresh(streams, now, everything=scheduler.broker_came)
            scheduler.sources_changed = scheduler.broker_came = False
        if now >= self._next_tick:
            self._tick(now)
        self._control.turn()
        self._checkpoints.write_urgent(streams, now)
        if self._mqtt:
            self._mqtt.flush()
        if self._reload_asked:
            self._reload_asked = False
            self._systemd.reloading()
            self._reload()
            self._systemd.reloaded(self._refused)
        if worked and not scheduler.backlog and now - began < NAP:
            time.sleep(NAP)

    @property
    def _mqtt(self) -> MqttOutput | None:
        return self._outputs.mqtt

    def _configure_history(self) -> None:
        if self._config.history and not self._history:
            from agent.store.history.recorder import Recorder  # SQLite takes memory

            self._history = Recorder(self._config.state_dir)
            for stream in self._router.streams.values():
                self._history.attach(stream)
        elif self._history and not self._config.history:
            self._history.close()
            self._history = None

    def _recall(self, stream: "Stream", now: float) -> None:
        self._checkpoints.recall(stream, now)
        self._outputs.attach(stream)
        if self._history:
            self._history.attach(stream)

    def _on_event(self, event: Event) -> None:
        if isinstance(event, Score):
            if self._mqtt:
                self._mqtt.send_score(event)
        elif isinstance(event, Alert):
            if self._history:
                self._history.add(event)
            self._outputs.send(event, self._router.streams.get(event.stream))
            self._recent.add(event)
            self._checkpoints.soon(event.stream)
        elif isinstance(event, Held):
            if self._history:
                self._history.add(event.alert, event.why)
        elif isinstance(event, Unsaved):
            self._checkpoints.soon(event.stream)
        elif isinstance(event, StateChange):
            if self._mqtt:
                self._mqtt.send_health(event.stream, event.health, event.now)
            if event.learned:
                self._checkpoints.soon(event.stream)

    def _tick(self, now: float) -> None:
        if now - self._last_tick > STALL:
            self._router.forgive(now)
        self._last_tick, self._next_tick = now, now + min(TICK, self._systemd.beat_every)
        for worker in (*(output.thread for output in self._outputs.all), *self._ports.readers.values()):
            if not worker.is_alive():
                raise Failure(f"the thread for {worker.name} has died")
        handled, broker_alive = self._scheduler.caught_up
        in_doubt = self._router.advance(handled, time.time() - (now - handled), broker_alive)
        if self._mqtt and in_doubt:
            self._mqtt.link.probe()
        self._outputs.tick(self._config, self._router.streams, now, time.time())
        self._state.tend(self._outputs.on_broker(), now)
        self._checkpoints.write_due(self._router.streams, now)
        self._socket.listen()
        if self._history:
            self._history.write_due(self._router.streams, now, time.time())
        self._systemd.beat(now)

    def _open_sources(self) -> None:
        if self._mqtt:
            self._mqtt.configure(self._config)
        self._ports.configure(self._config.streams.values())

    def _reload(self) -> None:
        try:
            config = load(self._config_file)
            urls = notify.urls(config)
        except UserError as error:
            log.error("keeping the old config: %s", error)
            self._refused = True
            return
        self._refused = False
        if config.state_dir != self._config.state_dir:
            log.warning("a new state_dir takes effect at the next start")
        old, self._config = self._config, replace(config, state_dir=self._config.state_dir)
        # Streams that this removes may come back.
        self._save_all()
        relink = (old.name, old.mqtt) != (config.name, config.mqtt)
        if relink:
            self._outputs.replace_broker(config)
        self._outputs.set_urls(urls)
        self._configure_history()
        self._router.configure(config.name, config.streams, time.monotonic())
        for stream in self._router.streams.values():
            self._outputs.attach(stream)
        self._open_sources()
        if relink and self._mqtt:
            self._mqtt.thread.start()
        self._next_tick = 0.0
        log.info("reloaded the config")

    def _save_all(self) -> None:
        self._state.tend(self._outputs.on_broker(), time.monotonic(), last=True)
        self._checkpoints.write_all(self._router.streams, time.monotonic())

    def _stop(self) -> None:
        self._systemd.stopping()
        self._socket.close()
        self._ports.stop()
        self._inbox.close()
        deadline = time.monotonic() + LAST_INPUT
        while time.monotonic() < deadline and self._scheduler.work(deadline, 0.0):
            pass
        if left := self._scheduler.abandon():
            log.warning("dropped %d messages that there was no time left for", left)
        self._outputs.wind_down(self._router.streams, time.monotonic())
        self._save_all()
        self._recent.save()
        self._outputs.hang_up()
        if self._history:
            self._history.close()
        log.info("stopped")
