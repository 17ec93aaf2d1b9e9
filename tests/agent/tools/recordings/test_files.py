"""A workbook is read as a table."""

import random
import sys
from datetime import datetime, time, timedelta

import openpyxl
import pytest

from agent.errors import UserError
from agent.tools.recordings import read
from tests.rig.recorded import rows_of

START = 1_768_377_600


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
