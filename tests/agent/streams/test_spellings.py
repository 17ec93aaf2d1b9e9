"""A config may name a field by its place or by its name. `end_to_end/test_upgrade.py` has saved state."""

import pytest

from agent.config import FieldSettings, StreamSettings
from agent.formats import decoder_for
from agent.formats.spellings import TRIAL
from tests.rig.feeding import FedSite, Snapshot

PROBES = b'{"sensors": [{"id": "a", "temp": 4}, {"id": "b", "temp": 5}]}'
NUMBERED = b'{"sensors": [{"id": 1, "temp": 4}, {"id": 2, "temp": 5}]}'
FIX = b"$GPGGA,123519,4807.038,N,01131.000,E,1,08,0.9,545.4,M,46.9,M,,*47"
SATELLITES = b"$GPGSV,1,1,01,05,40,083,46"
NODE = b"1;1;1;0;0;21.5"


def settings(*fields, topic="t", **more):
    return StreamSettings(topic=topic, fields=dict.fromkeys(fields, FieldSettings()), **more)


@pytest.mark.parametrize(
    "payload, values",
    [
        (PROBES, {"sensors.0.temp": 4}),
        (PROBES, {"sensors.a.temp": 4}),
        (PROBES, {"sensors.0.temp": 4, "sensors.b.temp": 5}),
        (NUMBERED, {"sensors.0.temp": 4, "sensors.1.temp": 5}),
        (NUMBERED, {"sensors.1.temp": 4, "sensors.2.temp": 5}),
        (FIX, {"c10": 545.4}),
        (FIX, {"GPGGA.9": 545.4}),
        (FIX, {"c10": 545.4, "GPGGA.8": 0.9}),
        (NODE, {"c6": 21.5, "1.1.temp": 21.5}),
        (b'{"count": 3, "samples": [{"t1": 4}]}', {"count": 3}),
    ],
)
def test_either_spelling_gives_the_value_for_good(payload, values):
    decoder = decoder_for(settings(*values))
    for _ in range(TRIAL + 2):
        [reading] = decoder.decode(payload)
        assert reading.items() >= values.items()


@pytest.mark.parametrize(
    "payload, key, value, field",
    [
        (NODE, "c1", "1", "c6"),
        (PROBES, "sensors.0.id", "a", "sensors.0.temp"),
        (b'{"at": "shed", "sensors": [{"id": "a", "temp": 4}]}', "at", "shed", "sensors.a.temp"),
        (b'{"at": "shed", "sensors": [{"id": "a", "temp": 4}]}', "at", "shed", "sensors.0.temp"),
    ],
)
def test_devices_are_told_apart_in_either_spelling(payload, key, value, field):
    assert field in decoder_for(settings(field, select={key: value})).decode(payload)[0]
    assert decoder_for(settings(field, select={key: "other"})).decode(payload) == []
    site = FedSite({"s": settings(field, split_by=(key,))})
    site.send("t", payload, False, 0.0, 0.0)
    assert list(site.streams[f"s.{value}"].latest) == [field]


def test_a_value_in_another_unit_is_not_taken_for_the_configured_field():
    decoder = decoder_for(settings("Temp"))
    decoder.units = {"Temp": "°C"}
    assert decoder.decode("Temp: 70°F".encode()) == [{"Temp (°F)": 70}]


def test_saved_names_that_come_only_by_place_are_kept():
    decoder = decoder_for(settings())
    decoder.recall(None, ["c10", "c99"], ())
    assert all(decoder.decode(FIX)[0]["c10"] == 545.4 for _ in range(40))
    assert decoder.is_by_place and not decoder.dead


def test_of_two_saved_spellings_that_by_place_is_dead():
    decoder = decoder_for(settings())
    decoder.recall(None, ["c2", "c10", "GPGGA.9"], ())
    assert decoder.decode(SATELLITES) == []
    assert decoder.decode(FIX)[0]["GPGGA.9"] == 545.4
    assert decoder.dead == {"c2", "c10"} and decoder.is_by_place is False


def test_a_numbered_sensor_that_had_values_is_not_taken_for_a_place():
    decoder = decoder_for(settings())
    decoder.recall(None, ["s.0.temp", "s.1.temp", "rare"], ["s.0.temp", "s.1.temp"])
    assert decoder.decode(b'{"s": [{"id": 1, "temp": 4}]}') == [{"s.1.temp": 4}]
    assert not decoder.dead


def test_a_wildcards_stream_that_was_silent_keeps_its_names_from_its_first_message():
    streams = {"rooms": settings(topic="rooms/+", silent_after=60.0)}
    site = FedSite(streams)
    site.router.routes_for("rooms/hall")[0].decoder.spell("by place")
    for second in range(40):
        site.send("rooms/hall", PROBES, False, second, second)
    site.wait(1000.0, 1000.0)
    store = Snapshot(site, 1000.0)
    store.problems = Snapshot(FedSite({}), 0.0).problems

    site = FedSite(streams, store=store)
    assert not site.streams
    site.send("rooms/hall", PROBES, False, 0.0, 2000.0)
    health = site.health("rooms.hall")
    assert (health.fields, health.samples, health.rejected) == (("sensors.0.temp", "sensors.1.temp"), 41, 0)
