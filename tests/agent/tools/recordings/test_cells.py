"""However a table or a capture was saved, it gives the same records; what is ambiguous is named."""

import io
import os
import pty
import random
import sys
from datetime import UTC, datetime

import pytest

from agent.config import FieldSettings, StreamSettings
from agent.errors import UserError
from agent.formats import Unreadable
from agent.tools import progress
from agent.tools.recordings import read
from tests.rig.recorded import rows_of

NOON = datetime(2024, 2, 13, 12, tzinfo=UTC).timestamp()
CLEAN = "time,a,b\n2024-02-13 12:00:00,1234.5,-2\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        "Pump room – report,,\n,,\n" + CLEAN + ",,\n",
        "# Exported: 2024-03-01\nSerial,1234,\nInterval: 10\n" + CLEAN,
        ",Values,\n" + CLEAN,
        "time,a,b\nUTC,°C,kPa\n2024-02-13T12:00:00Z,1234.5 °C,(2)\n",
        "sep=;\r\ntime;a;b;\r\n13.02.2024 12:00;1.234,5;-2;\r\n",
        "time\ta\tb\n13 Feb 2024 13:00 +01:00\t1\u00a0234,5\t2-\n",
        '"time", "a", "b"\n"Feb 13, 2024, 12:00:00 PM", "1,234.5", "-2"\n',
        "a,Time,Date,b\n1234.5,12:00:00 PM,2/13/24,-2\n",
        "Date,a,b\n45335.5,1234.5,-2\n",
        ",time,a,b\n0,20240213120000,1234.5,-2\n",
        'time,a,b,note\n1707825600000,1234.5,-2,"two\nlines, 3"\n',
    ],
)
def test_every_spelling_gives_the_clean_record(load, text, encoding):
    assert load(text, encoding=encoding) == [({"a": 1234.5, "b": -2}, NOON, None)]


def test_random_tables_read_back_in_any_dialect(load):
    rng = random.Random(0)
    for _ in range(40):
        separator, mark = rng.choice([",.", ";.", ";,", "\t.", "\t,", "|."])
        quote, names = rng.choice(["", '"']), ["u", "v", "w"][: rng.randint(1, 3)]
        rows = [[round(rng.uniform(-2000, 2000), rng.randint(0, 2)) for _ in names] for _ in range(9)]
        cells = [names, *([str(value).replace(".", mark) for value in row] for row in rows)]
        text = "\n".join(separator.join(quote + cell + quote for cell in row) for row in cells)
        assert [list(values.values()) for values, _, _ in load(text)] == rows


def test_a_faulty_first_row_is_no_header_and_a_total_no_sample(load):
    records = load("a,b,c\n1,ERR,3\n4,5,6\n7,8,9\nTotal,13,18\n")
    assert records[0][0] == {"a": 1, "c": 3}
    assert [type(values) for values, _, _ in records] == [dict, dict, dict, Unreadable]


def test_a_column_that_most_rows_leave_off_is_still_read(load):
    assert load("a,b,c\n1,2\n3,4\n5,6,7\n")[2][0] == {"a": 5, "b": 6, "c": 7}


def test_a_stray_quote_costs_one_row(load):
    records = load('a,b\n1,2\n"3,4\n' + "5,6\n" * 30)
    assert sum(isinstance(values, dict) for values, _, _ in records) == 31


def test_elapsed_time_is_read_where_its_unit_is_named(load):
    assert load("time_ms,a\n0,1\n500,2\n") == [({"a": 1}, 0, None), ({"a": 2}, 0.5, None)]


@pytest.mark.parametrize("row", ["{},1\n", '{{"time":"{}","a":1}}\n'])
@pytest.mark.parametrize(("later", "month"), [("13/02/2024", 2), ("01/13/2024", 1), ("02/02/2024 00:01", 2)])
def test_the_order_of_day_and_month_is_found_far_ahead(load, row, later, month):
    records = load(row.format("01/02/2024 23:59") * 500 + row.format(later))
    assert datetime.fromtimestamp(records[0][1], UTC).month == month


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,a\n01/02/2024,1\n", r':2: "01/02/2024".*--dates day-first'),
        ("date,a\n13/02/2024,1\n02/14/2024,1\n", r':3: "02/14/2024" is not day-first'),
        ("a\tb\n1,234\t5\n", r':2: "1,234" may be 1.234 or 1234'),
        ("a,b\n1,5,2,5\n", r":1: .*decimal commas"),
        ("PK\x03\x04", "save it as CSV"),
    ],
)
def test_what_cannot_be_told_is_an_error_with_a_cure(load, text, message):
    with pytest.raises(UserError, match=message):
        load(text)


def test_the_order_can_be_given(load):
    assert load("date,a\n02/01/2024 12:00,1\n", dates="month-first")[0][1] == NOON - 12 * 86400


def test_settings_name_switches_columns_and_the_device(load):
    settings = StreamSettings(fields={"door": FieldSettings()}, select={"id": "7"})
    assert load("ID,Door\n7,ON\n8,ON\n7,false\n", settings) == [
        ({"ID": 7, "door": 1}, None, None),
        ({"ID": 7, "door": 0}, None, None),
    ]
    assert load("a,b\n1,2\n", StreamSettings(columns=("x", "y"))) == [({"x": 1, "y": 2}, None, None)]


@pytest.mark.parametrize("lines", [[b"1\n"], [b"a,b\n", b"1,2\n"], [b'{"a":1}\n'], [b"a/b 1\n"]])
def test_a_pipe_is_not_read_beyond_the_sample_asked_for(monkeypatch, lines):
    waiting = list(lines)

    class Pipe(io.BytesIO):
        def read1(self, size):
            return waiting.pop(0)  # an IndexError where a live pipe would block

    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(Pipe()))
    rows = rows_of(read("-"))
    first = next(rows)
    assert not waiting and not isinstance(first[0], Unreadable)
    waiting.append(lines[-1])
    assert next(rows) == first and not waiting


def test_the_bar_is_drawn_on_a_terminal_only(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    monkeypatch.setenv("TERM", "xterm")
    with progress.bar("pump.csv", 4) as advance:
        advance(2)
    assert capsys.readouterr().err == ""
    screen, terminal = pty.openpty()
    with open(terminal, "w") as stderr, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", stderr)
        with progress.bar("pump.csv", 4) as advance:
            advance(2)
        assert b" 50% " in os.read(screen, 1000)
    os.close(screen)
