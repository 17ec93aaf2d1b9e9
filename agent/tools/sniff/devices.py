"""A broker whose devices announce themselves: what `discover: true` would watch there, and what not."""

import shlex
from collections.abc import Iterable, Iterator
from dataclasses import replace

from agent import topics
from agent.config import Config, FieldSettings, MqttSettings
from agent.config.settings import DiscoverSettings
from agent.device_classes import BATTERIES, CLASSES, word_for
from agent.discovery.device import DeviceSettings
from agent.discovery.house import House
from agent.logs import excerpt, listed, printable
from agent.tools.sniff import proposal
from agent.tools.sniff.choice import choose, watched
from agent.tools.sniff.listen import MAX_DECODERS, Heard
from agent.tools.sniff.source import Source, Subscription
from agent.tools.sniff.survey import Survey, Tally

MOST_FIELDS_SHOWN = 6  # of a device, besides its alarms
MOST_STRAYS_SHOWN = 3  # topics, besides those with an alarm
WIDEST_NAMES = 28  # columns; a longer name pushes its own line only


class Devices:
    def __init__(self, source: Subscription, config: Config) -> None:
        self._source, self._config = source, config
        self._settings = config.discover or DiscoverSettings()
        self.house = House(replace(config, discover=self._settings))
        # The devices' own topics must not use up the room for the others.
        self._survey = Survey(most_topics=MAX_DECODERS)

    @classmethod
    def on(cls, source: Source, config: Config) -> "Devices | None":
        """None unless the source is a whole broker, or all of its announcements."""
        prefix = (config.discover or DiscoverSettings()).prefix
        if isinstance(source, Subscription) and source.topic in ("#", "+/#", f"{prefix}/#"):
            return cls(source, config)
        return None

    def add(self, heard: Heard) -> None:
        self._survey.add(heard)

    def report(self) -> Iterator[str]:
        """Nothing, if none has announced itself."""
        streams, announcements = self.house.streams, self.house.announcements
        if streams:
            yield ""
            yield f"With `discover: true`, {_count(len(streams), 'device is', 'devices are')} watched:"
        width = min(WIDEST_NAMES, max(map(len, streams), default=0))
        for name in sorted(streams, key=lambda name: _rank(streams[name])):
            yield f"  {name:{width}}  {_what_is_watched(streams[name])}"
        if streams or self.house.unwatched:
            yield ""
        by_reason: dict[str, list[str]] = {}
        for name, why in self.house.unwatched.items():
            by_reason.setdefault(why, []).append(name)
        for why, names in by_reason.items():
            yield f"Not watched ({why}): {listed(names)}"
        for name, device in self.house.unreadable.items():
            causes = (
                f"{'the ALARM ' * (field in device.unreadable_alarms)}{field} ({why})"
                for field, why in device.unreadable.items()
            )
            yield f"Cannot be read, of {name}: {listed(causes)}"
        if announcements.skipped:
            count = _count(announcements.skipped, "announcement was", "announcements were")
            yield f"{count} skipped; the last: {announcements.last_skipped}"
        if streams:
            yield from self._strays()
            yield ""

    def proposal(self) -> Iterator[str]:
        if self._source.broker != MqttSettings():
            yield from proposal.broker_lines(self._source)
        yield from proposal.PHONE_HINT
        own = []
        if self._settings.prefix != DiscoverSettings.prefix:
            own.append(f"prefix: {proposal.quoted(self._settings.prefix)}")
        if self._settings.leave_out:
            own.append(f"leave_out: [{', '.join(map(proposal.quoted, self._settings.leave_out))}]")
        yield f"discover: {{{', '.join(own)}}}" if own else "discover: true"

    def _strays(self) -> Iterator[str]:
        """Topics with readings that neither discovery nor the config's streams would cover."""
        entities = self.house.announcements.entities()
        known = {entity.topic for entity in entities}
        known |= {each.topic for entity in entities for each in entity.availability}
        known |= {each for stream in self._config.streams.values() for each in stream.filters}
        wildcards = list(filter(topics.is_wildcard, known))
        strays = {
            topic: tally
            for topic, tally in self._survey.tallies.items()
            if topic is not None and topic not in known and _has_readings(tally)
            if all(topics.captures(each, topic) is None for each in wildcards)
        }
        if not strays:
            return
        alarms = sorted(topic for topic in strays if strays[topic].has_alarm)
        shown = alarms + sorted(strays.keys() - alarms)[:MOST_STRAYS_SHOWN]
        names = listed(excerpt(topic) + " (an ALARM)" * (topic in alarms) for topic in shown)
        more = f" and {len(strays) - len(shown)} more" if len(strays) > len(shown) else ""
        yield f"Readings of no announced device, on {_count(len(strays), 'topic', 'topics')}: {names}{more}"
        yield f"  To watch one, see what it needs: icid-agent sniff {self._address(shown[0])}"

    def _address(self, topic: str) -> str:
        broker = self._source.broker
        host = f"[{broker.host}]" if ":" in broker.host else broker.host
        address = shlex.quote(
            printable(f"{'mqtts' if broker.tls else 'mqtt'}://{host}:{broker.port}/{topic}")
        )
        return address + (", with your login" if broker.username else "")


def _has_readings(tally: Tally) -> bool:
    """A plain switch does not count: it is mostly the relay of an announced plug, on a topic of its own."""
    return any(choice.kind != "switch" for choice in watched(choose(tally, "#")).values())


def _rank(device: DeviceSettings) -> tuple[bool, bool]:
    """Alarms come first, and then those with something to learn."""
    return not device.alarms, not any(map(_is_learned, device.fields.values()))


def _is_learned(field: FieldSettings) -> bool:
    return CLASSES[field.class_ or "reading"].is_learned


def _what_is_watched(device: DeviceSettings) -> str:
    fields = {name: each for name, each in device.fields.items() if name not in device.alarms}
    learned = {name: _with_unit(name, each) for name, each in fields.items() if _is_learned(each)}
    batteries = [name for name, each in fields.items() if each.class_ in BATTERIES]
    parts = [f"ALARM if {word_for(device.fields[name].class_, 1)} ({name})" for name in device.alarms]
    if learned:
        parts.append(f"learns {_some(learned.values())}")
    if others := [name for name in fields if name not in learned and name not in batteries]:
        parts.append(f"shows {_some(others)}")
    return "; ".join(parts + ["checks its battery"] * bool(batteries))


def _with_unit(name: str, field: FieldSettings) -> str:
    if field.rate:
        return f"{name} (its rate)"
    return f"{name} ({field.unit})" if field.unit else name


def _some(names: Iterable[str]) -> str:
    every = list(names)
    more = len(every) - MOST_FIELDS_SHOWN
    return ", ".join(every[:MOST_FIELDS_SHOWN]) + (f" and {more} more" if more > 0 else "")


def _count(number: int, one: str, several: str) -> str:
    return f"{number} {one if number == 1 else several}"
