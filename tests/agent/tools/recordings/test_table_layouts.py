"""Aligned tables, details, row names, mixed units, workbooks and JSON documents give the right numbers."""

import json
import random
import sys
from datetime import datetime, time, timedelta

import openpyxl
import pytest

from agent.errors import UserError
from agent.formats import Unreadable
from agent.formats.times import timestamp
from agent.tools.recordings import files, layout, read
from tests.rig.recorded import rows_of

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


DOCUMENTS = {
    "array": lambda rows: [{"ts": t, "a": x} for t, x in rows],
    "wrapped": lambda rows: {"count": 3, "data": {"rows": [{"at": timestamp(t), "a": x} for t, x in rows]}},
    "newest first": lambda rows: [
        {"id": f"k{t}", "a": str(x), "created_at": timestamp(t)} for t, x in rows[::-1]
    ],
    "channel": lambda rows: {
        "channel": {"id": 1, "field1": "a"},
        "feeds": [{"created_at": timestamp(t), "entry_id": t % 997, "field1": str(x)} for t, x in rows],
    },
    "lists": lambda rows: {
        "timezone": "Asia/Tokyo",
        "hourly": {"time": [timestamp(t + 9 * 3600)[:-1] for t, _ in rows], "a": [x for _, x in rows]},
    },
    "columns": lambda rows: {
        "results": [{"series": [{"name": "m", "columns": ["time", "a"], "values": rows}]}]
    },
    "pairs": lambda rows: [{"target": "a", "datapoints": [[x, t] for t, x in rows]}],
    "by key": lambda rows: {"a": [{"ts": t * 1000, "value": str(x)} for t, x in rows]},
}


@pytest.mark.parametrize("shape", DOCUMENTS)
def test_a_document_is_read_at_any_length(samples, monkeypatch, shape):
    rng = random.Random(shape)
    for count, indent in ((3, None), (4, 2), (rng.randint(300, 600), 2), (3000, None)):
        monkeypatch.setattr(files, "_BLOCK", rng.choice([50, 32768]))
        rows = [(START + 60 * n, rng.randint(-999, 999) / 8) for n in range(count)]
        assert samples(json.dumps(DOCUMENTS[shape](rows), indent=indent)) == [({"a": x}, t) for t, x in rows]


def test_a_long_document_that_is_cut_short_is_an_error(samples):
    with pytest.raises(UserError, match="broken or cut short"):
        samples(json.dumps([{"a": n} for n in range(5000)], indent=1)[:-9])


def test_a_long_array_needs_no_times_and_may_have_pages(samples):
    assert (
        samples(json.dumps([{"a": n} for n in range(3000)]) * 2)
        == [({"a": n}, None) for n in range(3000)] * 2
    )


@pytest.fixture
def workbook(tmp_path):
    def workbook(rows):
        book = openpyxl.Workbook()
        book.active.append(["Serial", 1234])
        sheet = book.create_sheet("Readings")
        for row in rows:
            sheet.append(row)
        book.save(tmp_path / "r.xlsx")
        return str(tmp_path / "r.xlsx")

    return workbook


@pytest.mark.parametrize("apart", [False, True])
def test_a_random_workbook_reads_back(workbook, apart):
    rng, first = random.Random(0), datetime(2026, 1, 14, 8)
    rows = [
        {"a": rng.randint(-9999, 9999) / 8, **({"b": 1} if rng.random() < 0.3 else {})} for _ in range(600)
    ]
    moments = [first + timedelta(hours=n) for n in range(600)]
    stamps = [[moment.date(), time(moment.hour)] if apart else [moment] for moment in moments]
    header = ["Date", "Time", "a", "b"] if apart else ["Date", "a", "b"]
    path = workbook(
        [["Cellar"], [], header, *([*x, *row.values()] for x, row in zip(stamps, rows, strict=True))]
    )
    assert list(rows_of(read(path))) == [(row, START + 3600 * n, None) for n, row in enumerate(rows)]


def test_a_workbook_that_cannot_be_read_is_an_error_with_a_cure(workbook, monkeypatch):
    path = workbook([["a", "b"], [1, 2]])
    with open(path, "r+b") as file:
        file.truncate(len(file.read()) - 30)
    with pytest.raises(UserError, match="save it again"):
        list(read(path))
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(UserError, match=r"icid-agent\[xlsx\]"):
        list(read(path))
