"""A table is found however it is aligned, and whatever details and row names stand around it."""

import random

import pytest

from agent.formats.times import timestamp
from agent.tools.recordings import layout

START = 1_768_377_600


def written(minute):
    return timestamp(START + 60 * minute).replace("T", " ")[:-1]


def test_random_aligned_tables_read_back(samples):
    rng = random.Random(0)
    for _ in range(25):
        names = rng.sample(
            ["Temp", "Dew point", "Rel. humidity", "Wind (m/s)", "Air temp max"], rng.randint(2, 4)
        )
        rows = [{name: rng.randint(-999, 999) / 10 for name in names} for _ in range(8)]
        del rows[4][names[0]]
        pad, unit = rng.choice([str.ljust, str.rjust]), rng.choice(["", "°C", " %"])
        cells = [
            [written(n), *(f"{x[k]}{unit}" if k in x else "" for k in names)] for n, x in enumerate(rows)
        ]
        lines = ["".join(pad(cell, 22) for cell in row) for row in [["Time", *names], *cells]]
        lines.insert(1, rng.choice(["-" * 40, " \t"]))
        assert samples("\n".join(lines)) == [(row, START + 60 * n) for n, row in enumerate(rows)]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ('"date","a","b"', '"{n}",{t},1.5,2'),
        ('"date" "a" "b"', '"{n}" {t} 1.5 2'),
        ('"a","b"', '"{t}",1.5,2'),
        ('"";"date";"a";"b"', '"{n}0";{t};1,5;2'),
        ("date\ta\tb", "{n}\t{t}\t1.5\t2"),
        ("                 date    a  b", "{n} {t}  1.5  2"),
        ("Date       Time       a b", "{t} 1.5 2"),
        ("| date | a | b |\n|---|---|---|", "| {t} | 1.5 | 2 |"),
        ("date,entry_id,a,b", "{t},{n},1.5,2"),
        ("Year,Month,Day,Hour,Minute,a,b", "2026,1,14,8,{n},1.5,2"),
    ],
)
def test_row_names_and_rules_are_no_fields(samples, header, row):
    text = "\n".join([header, *(row.format(n=n, t=written(n)) for n in (1, 2, 3))])
    assert samples(text) == [({"a": 1.5, "b": 2}, START + 60 * n) for n in (1, 2, 3)]


def test_any_details_above_a_table_are_passed_over(samples):
    rng = random.Random(0)
    details = ["Serial,1234", "Model,TL-2", "Lowest,3.9", f"Saved,{written(99)}", "Alarm,2,8", "", "Gain,2"]
    for _ in range(40):
        names, dated = "ab"[: rng.randint(1, 2)], rng.random() < 0.5
        rows = [f"{written(n) if dated else n}{',1.5' * len(names)}" for n in range(rng.randint(2, 5))]
        header = ",".join(["Time" if dated else "Time (s)", *names])
        text = "\n".join(["Points,4", *rng.choices(details, k=rng.randint(0, 30)), header, *rows])
        assert [values for values, _ in samples(text)] == [dict.fromkeys(names, 1.5)] * len(rows), text


@pytest.mark.parametrize(
    "text",
    [
        "$WIMWV,210.3,R,11.4,N,A*17\n$SDDPT,6.0,0.5*54\n$IIMTW,13.0,C*11\n$IIHDT,230.5,T*26\n" * 3,
        "PID\t0xA060\nFW\t163\nSER#\tHQ00\nV\t13210\nI\t4200\nPPV\t57\n",
        "SER#\tHQ00\nV\t13210\nI\t4200\nPPV\t57\n" * 3,
    ],
)
def test_an_instruments_line_is_no_header(text):
    table = layout.find(list(enumerate(text.encode().splitlines(), 1)))
    assert table is None or table.header is None


def test_a_detail_with_numbers_is_no_header_that_lacks_names(samples):
    text = "Model,TL-2\nAlarm,2,8\n" + "".join(f"{written(n)},1.5,2\n" for n in range(4))
    assert ({"c2": 1.5, "c3": 2}, START) in samples(text)
