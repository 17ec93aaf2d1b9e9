"""A site that is fed by hand, with no broker and no thread, and keeps its events."""

import json
from dataclasses import replace

from agent.alerts.alert import Alert
from agent.blocks import Samples
from agent.device_watch import Watch
from agent.discovery.house import House
from agent.problems.gate import parts_of
from agent.site import Site
from agent.store import record
from agent.streams import saved


class Snapshot:
    """A store that holds what a site's checkpoints would at `now`."""

    def __init__(self, site, now):
        self.problems = json.dumps(site.problems.export(0.0) | {"unsaved": []})
        self.files = {
            name: record.encode(parts_of(stream, site.gates[name], now))
            for name, stream in site.streams.items()
        }

    def recall_problems(self, problems):
        problems.restore(json.loads(self.problems))

    def found_streams(self):
        return filter(None, (saved.found(record.decode(data)) for data in self.files.values()))

    def recall(self, stream, gate, now):
        if data := self.files.get(stream.name):
            gate.restore((parts := record.decode(data))["gate"], now)
            saved.restore(stream, parts, now)
        return bool(data)


class FedSite(Site):
    def __init__(self, streams, now=0.0, store=None, events=None, online=True, config=None, stored=None):
        super().__init__(store)
        self.events = [] if events is None else events
        self.watch = None
        if config:
            config = replace(config, streams=streams)
            self.watch = Watch(self, House(config, stored))
            self.watch.configure(config, now)
        else:
            self.configure("shed", streams, now)
        self.revive(now)
        if online:
            self.router.set_available(None, True, now)

    def keep(self, events):
        self.events += (event for event in events if not isinstance(event, Samples))

    def send(self, topic, payload, retained, now, wall):
        if self.watch:
            self.watch.hear(topic, payload, retained)
        for route in self.router.routes_for(topic):
            self.keep(self.take_all(route, [route.batch([payload], [now], [wall])], retained))
        if self.watch and self.watch.is_behind:
            self.keep(self.watch.catch_up(now, wall))

    def feed(self, name, block):
        self.keep(self.take(self.streams[name], block))

    def wait(self, now, wall, broker_alive=None):
        self.keep(self.advance(now, wall, now if broker_alive is None else broker_alive))

    @property
    def alerts(self):
        return [event for event in self.events if isinstance(event, Alert)]
