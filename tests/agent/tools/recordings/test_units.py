"""A column whose cells mix units is read in one, or refused."""

import random

import pytest

from agent.errors import UserError
from agent.formats import Decoder, Unreadable
from agent.formats.times import timestamp

START = 1_768_377_600


def written(minute):
    return timestamp(START + 60 * minute).replace("T", " ")[:-1]


def test_random_prefixes_give_one_unit(samples):
    rng = random.Random(0)
    for base in ("W", "A", "Wh", "V", "Pa", "l/h"):
        scales = rng.choice([[("", 1), ("k", 1e3), ("M", 1e6)], [("m", 1), ("", 1e3)]])
        rows = [(rng.randint(1, 999) / 10, *each) for each in [scales[0], *rng.choices(scales, k=250)]]
        between = rng.choice(["", " ", ","])
        header = "time,p,unit\n" if between == "," else "time,p\n"
        text = "".join(f"{written(n)},{x}{between}{prefix}{base}\n" for n, (x, prefix, _) in enumerate(rows))
        assert [values["p"] for values, _ in samples(header + text)] == pytest.approx(
            [x * s for x, _, s in rows]
        )


@pytest.mark.parametrize(
    ("name", "cells", "values"),
    [
        ("p", ["1.1 kW", "900 W"], [1100, 900]),
        ("p", ["1.1 kW", "2 kW"], [1.1, 2]),
        ("p (kW)", ["900 W", "2"], [0.9, 2]),
        ("p", ["950", "1.2 K"], [950, 1200]),
        ("p", ["20 °C", "21C"], [20, 21]),
    ],
)
def test_which_unit_a_column_gets(samples, name, cells, values):
    text = f"time,{name}\n" + "".join(f"{written(n)},{cell}\n" for n, cell in enumerate(cells))
    assert [each[name] for each, _ in samples(text)] == values


def test_units_that_cannot_be_converted_give_no_number(samples):
    with pytest.raises(UserError, match=":3: t mixes °C and °F; export it in one unit"):
        samples("t,u\n20 °C,1\n68 °F,1\n")
    assert samples("t,u\n2 ft,1\n3 yd,1\n")[1][0] == Unreadable("t is in ft, not yd", "3 yd,1")


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1013 hPa", "1012 mbar", "1.01 bar"], [1013, 1012, 1010]),
        (["2 ppm", "500 ppb"], [2, 0.5]),
        (["5 m/s", "36 km/h"], [5, 10]),
        (["30 l/h", "2 L/min"], [30, 120]),
        (["900 Ohm", "1.2 kΩ"], [900, 1200]),
        (["800 kg", "1.5 t"], [800, 1500]),
    ],
)
def test_a_recording_and_a_device_convert_alike(samples, cells, values):
    text = "time,p\n" + "".join(f"{written(n)},{cell}\n" for n, cell in enumerate(cells))
    assert [reading["p"] for reading, _ in samples(text)] == values
    decoder = Decoder()
    assert [decoder.decode(f"p: {cell}".encode()) for cell in cells] == [[{"p": value}] for value in values]
