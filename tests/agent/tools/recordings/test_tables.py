"""Reading a table by whole columns gives just what reading it cell by cell does."""

import random
from datetime import datetime, timedelta

import numpy as np
import pytest

from agent.errors import UserError
from agent.tools.recordings import files, read
from agent.tools.recordings.tables import Table
from tests.rig.recorded import rows_of

START = datetime(2024, 2, 28, 23, 59)
TIMES = [
    ("time", lambda step: (START + timedelta(seconds=step / 4)).isoformat()),
    ("time", lambda step: f"{START + timedelta(seconds=step):%Y-%m-%dT%H:%M:%S}Z"),
    ("when", lambda step: f"{START + timedelta(seconds=step)}+0{step // 50}:30"),
    ("date,time", lambda step: f"{START + timedelta(seconds=step):%Y-%m-%d,%H:%M:%S}"),
    ("ts", lambda step: str(1_700_000_000 + step / 8)),
    ("ts", lambda step: str(1_700_000_000_123_456_789 + step * 10**9)),
    ("time_ms", lambda step: str(step * 7)),
    ("time", lambda step: str(step / 100)),
    ("", str),
]
ODD = [
    *("", " ", "nan", "-inf", "1e999", "1_0", "1,234", "1.234", "1.234,5", "5,", " 7 ", "(2)", "3 kPa", "ON"),
    *(
        "Total",
        '"4"',
        '"',
        "\x1b[0m5",
        "٣",
        "-0",
        "2024-02-30",
        "20240228",
        "2024-02-28T10:00Z",
        "1700000000",
    ),
]


def random_table(rng):
    separator, mark = rng.choice([",.", ";.", ";,", "\t.", "\t,", "|.", " ."])
    (name, time), width, odd = rng.choice(TIMES), rng.randint(1, 4), rng.choice([0, 0.01, 0.1])
    header, digits = [*name.split(","), *"abcd"[:width]], rng.choice([None, 2, 3])
    rows = [header]
    for step in range(rng.choice([5, 300])):
        numbers = [str(round(rng.uniform(-50, 50), digits)).replace(".", mark) for _ in range(width)]
        row = [*time(step).split(","), *(cell if rng.random() < 0.9 else "" for cell in numbers)]
        if step > rng.choice([0, 200, 200]):
            row = [rng.choice(ODD) if rng.random() < odd else cell for cell in row]
            row = rng.choice([header, row[1:], [*row, "1"], []]) if rng.random() < odd else row
        rows.append(row)
    return "\n".join(map(separator.join, rows))


def outcome(path):
    rows = []
    try:
        rows.extend(rows_of(read(str(path))))
    except UserError as error:
        rows.append(str(error))
    return rows


def nothing_is_plain(table, lines):
    return np.full((len(lines), len(table._fields)), np.nan), np.full(len(lines), np.nan)


def test_columns_give_what_cells_do(tmp_path, monkeypatch):
    rng, path = random.Random(0), tmp_path / "r"
    for _ in range(100):
        path.write_text(random_table(rng), encoding="utf-8")
        monkeypatch.setattr(files, "_BLOCK", rng.choice([200, 32768]))
        by_columns = outcome(path)
        with monkeypatch.context() as patch:
            patch.setattr(Table, "_plain", nothing_is_plain)
            assert by_columns == outcome(path)


@pytest.mark.parametrize(("name", "time"), TIMES)
def test_plain_rows_never_reach_the_cell_reader(tmp_path, monkeypatch, name, time):
    rows = [f"{time(step)},{step}.5,{step % 2 or ''}\n" for step in range(20)]
    (tmp_path / "r").write_text(f"{name},a,b\n" + "".join(rows))
    monkeypatch.delattr(Table, "_row")
    assert len(outcome(tmp_path / "r")) == 20
