"""A field stays in the unit that it first came in."""

import random

import pytest

from agent.formats import Decoder, units


@pytest.mark.parametrize(
    "spelling",
    [
        "%s %s",
        "p: %s%s",
        "p,%s,%s",
        "%s,%s",
        ">p:%s§%s",
        '{"p":"%s %s"}',
        '{"value":%s,"unit":"%s"}',
        '{"p":%s,"p_unit":"%s"}',
        '[{"n":"p","v":%s,"u":"%s"}]',
        '{"data":[{"name":"p","value":%s,"unit":"%s"}]}',
    ],
)
def test_a_field_keeps_its_first_unit_even_after_a_restart(spelling):
    rng, decoder = random.Random(0), Decoder()
    decoder.decode((spelling % (1, "W")).encode())
    for _ in range(50):
        watts, (unit, size) = rng.randrange(10**5), rng.choice([("W", 1), ("kW", 1000), ("mW", 0.001)])
        saved, decoder = decoder.units, Decoder()
        decoder.units = saved
        payload = (spelling % (round(watts / size, 6), unit)).encode()
        [reading] = decoder.decode(payload)
        assert list(reading.values()) == [watts]
        assert all(list(column) == [watts] * 20 for column in decoder.decode_alike([payload] * 20).values())


@pytest.mark.parametrize("spelling", ["m³/h", "µS/cm", "°C", "%RH"])
def test_a_value_in_the_same_unit_is_not_rounded(spelling):
    assert units.converted(0.1 + 0.2, spelling, spelling) == 0.1 + 0.2


def test_every_unit_of_a_device_has_a_measure():
    assert [unit for unit, name in units.KNOWN.items() if not units.are_alike(unit, name)] == []


@pytest.mark.parametrize("text", ["", "dB", "kt", "uF", "sensors", "W/", "ft/s"])
def test_what_only_looks_like_a_unit_has_no_measure(text):
    assert units.measure(text) is None
