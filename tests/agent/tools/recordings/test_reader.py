"""Files and stdin give blocks with their times, and skipped lines with their numbers."""

import io
import tracemalloc

import pytest

from agent.errors import UserError
from agent.tools.recordings import Skipped, read
from agent.tools.recordings.parts import MOST_CELLS, MOST_ROWS
from tests.rig.recorded import rows_of

NOON = 1704110400.0  # 2024-01-01T12:00:00Z


@pytest.fixture
def save(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "r").write_bytes(text.encode(encoding))
        return str(tmp_path / "r")

    return save


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    ("text", "values", "time"),
    [
        ("1.5", {"value": 1.5}, None),
        ("temp\r\n\r\n1,5\r\n", {"temp": 1.5}, None),
        ("Flow rate\n2\n", {"Flow rate": 2}, None),
        ("Temp rh\n1 2\n", {"Temp": 1, "rh": 2}, None),
        ("# a b\n1   2\n", {"a": 1, "b": 2}, None),
        ("time,a\n0.01,2\n", {"a": 2}, None),
        ("when;a\n2024-01-01 12:00:00;2,5\n", {"a": 2.5}, NOON),
        ('"a","at"\n"2","2024-01-01T13:00:00+01:00"\n', {"a": 2}, NOON),
        ("date\ttime\ta\n2024/1/1\t12:00\t2\n", {"a": 2}, NOON),
        ("time a\n2024-01-01 12:00:00 2\n", {"a": 2}, NOON),
        ("1704110400,2\n", {"c2": 2}, NOON),
        ('{"ts":1704110400000,"a":2}\n', {"a": 2}, NOON),
        ('{"E":{"Start":"2020-01-01T00:00:00"},"Time":"2024-01-01T12:00:00","a":2}', {"a": 2}, NOON),
        ("2024-01-01T12:00:00Z a=2\n", {"a": 2}, NOON),
        ("2024-01-01T12:00:00Z,a=2\n", {"a": 2}, NOON),
    ],
)
def test_a_file_gives_its_values_and_time(save, text, values, time, encoding):
    assert list(rows_of(read(save(text, encoding)))) == [(values, time, None)]


def test_bad_lines_are_given_with_their_numbers(save):
    block, skipped = read(save("Booting...\na,b\n1,2\n3\n4,5\n"))
    assert block.values.tolist() == [[1, 2], [4, 5]]
    assert (type(skipped), skipped.line) == (Skipped, 4)


def test_a_block_has_its_fields_in_the_order_in_which_they_first_have_a_value(save):
    [block] = read(save("a,b,c,d\n,,1,\n,,,\n2,3,4,\n"))
    assert block.fields == ("c", "a", "b")
    assert list(block.readings()) == [{"c": 1}, {"c": 4, "a": 2, "b": 3}]
    assert block.nows is block.walls


@pytest.mark.parametrize(("header", "row"), [("", "1\n"), ("a\n", "1\n"), ("", '{{"a{}":1}}\n')])
def test_a_block_is_bounded(save, header, row):
    blocks = list(read(save(header + "".join(map(row.format, range(10_000))))))
    assert sum(map(len, blocks)) == 10_000
    assert all(len(block) <= MOST_ROWS and block.values.size <= MOST_CELLS for block in blocks)


@pytest.mark.parametrize(
    ("header", "row"), [("date,a\n", "{},1\n"), ("", '{{"time":"{}","a":1}}\n'), ("", "{} 10:00:00 a/b 1\n")]
)
def test_the_rows_before_an_error_are_given_first(save, header, row):
    dates = ["13/02/2024", "14/02/2024", "02/15/2024", "2024-02-16"]
    rows = []
    with pytest.raises(UserError, match="is not day-first"):
        rows.extend(rows_of(read(save(header + "".join(map(row.format, dates))))))
    assert len(rows) == 2


def test_a_dash_is_stdin(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(b"1\n2")))
    assert [values for values, _, _ in rows_of(read("-"))] == [{"value": 1}, {"value": 2}]


@pytest.mark.parametrize(("text", "cause"), [("", "is empty"), ("\n \n", "is empty"), ("a,b\n", "no rows")])
def test_a_file_without_rows_is_an_error(save, text, cause):
    with pytest.raises(UserError, match=cause):
        list(read(save(text)))


@pytest.mark.parametrize(("name", "cause"), [("absent", "no such file"), (".", "cannot be read")])
def test_a_file_that_cannot_be_opened_is_an_error(tmp_path, name, cause):
    with pytest.raises(UserError, match=cause):
        list(read(str(tmp_path / name)))


def test_a_file_is_not_held_in_memory(save):
    path = save(("1.5".ljust(999) + "\n") * 4000)
    tracemalloc.start()
    try:
        assert sum(map(len, read(path))) == 4000
        assert tracemalloc.get_traced_memory()[1] < 1_000_000
    finally:
        tracemalloc.stop()
