"""Zones, summer time, elapsed times, the order of rows, and the languages of dates."""

import json
import random
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from agent.cli import main
from agent.formats.times import from_text, timestamp
from agent.tools.recordings import Messages, files, read

EIGHT = 1_768_377_600  # 2026-01-14T08:00:00Z
CHANGES = [
    ("Europe/Berlin", "2026-03-29T01:00Z"),
    ("Europe/Berlin", "2026-10-25T01:00Z"),
    ("Europe/London", "2025-03-30T01:00Z"),
    ("Europe/Athens", "2025-10-26T01:00Z"),
    ("America/Denver", "2026-03-08T09:00Z"),
    ("America/Chicago", "2026-11-01T07:00Z"),
    ("Australia/Sydney", "2026-10-03T16:00Z"),
]


def local(time, zone):
    return f"{datetime.fromtimestamp(time, ZoneInfo(zone)):%Y-%m-%d %H:%M:%S}"


@pytest.mark.parametrize(
    ("text", "hours"),
    [
        ('"#","Date Time, GMT-05:00",a\n1,01/14/26 08:00:00 AM,1', -5),
        ("Time (CET),a\n2026-01-14 08:00,1", 1),
        ("Date,Time (UTC+5:30),a\n2026-01-14,08:00,1", 5.5),
        ("Time zone,UTC +13:00\ntime,a\n2026-01-14 08:00,1", 13),
        ("Time zone: (UTC-08:00) Pacific Time\ntime,a\n2026-01-14 08:00,1", -8),
        ("lat,timezone,height\n52.5,Europe/Berlin,38\n\ntime,a\n2026-01-14 08:00,1", 1),
        ("Time zone: UTC+2\ntime (UTC),a\n2026-01-14 08:00,1", 0),
        ("Time zone: UTC+2\ntime,a\n2026-01-14T08:00Z,1", 0),
        ("Saved: 2026-07-01 10:00 GMT+2\ntime,a\n2026-01-14 08:00,1", 0),
        ("time,a\n2026-01-14 08:00:00 EST,1", -5),
        ("date,time,a\n2026-01-14,08:00:00 CET,1", 1),
        ("time,tz,a\n2026-01-14 08:00,NZDT,1", 13),
        ("Start time: 2026-01-14 07:58:00\nElapsed (min),a\n2,1", 0),
    ],
)
def test_the_zone_is_found_wherever_it_is_written(samples, text, hours):
    assert samples(text) == [({"a": 1}, EIGHT - 3600 * hours)]


@pytest.mark.parametrize(
    "text",
    [
        "14. März 2026 um 08:00 Uhr",
        "14-Mrz-26 08:00",
        "sam. 14 mars 2026 à 08h00",
        "14 de marzo de 2026, 8:00 a. m.",
        "14 março 2026 08:00",
        "za 14 mrt. 2026 08:00",
        "14 března 2026 08:00",
        "14 марта 2026 г. 08:00",
        "Sat Mar 14 09:00:00 CET 2026",
        "Sat Mar 14 2026 09:00:00 GMT+0100 (Central European Standard Time)",
        "14/Mar/2026:09:00:00 +0100",
    ],
)
def test_dates_in_words(text):
    assert timestamp(from_text(text)) == "2026-03-14T08:00:00Z"


@pytest.mark.parametrize("text", ["14 jui 2026", "probe 14 Mar 2026", "2026-03-14 08:00 XYZ"])
def test_what_is_not_surely_a_date_is_none(text):
    assert from_text(text) is None


@pytest.mark.parametrize(("zone", "change"), CHANGES)
@pytest.mark.parametrize("kind", ["table", "named zone", "series", "capture", "json"])
def test_time_passes_evenly_through_a_change_of_the_clocks(tmp_path, monkeypatch, zone, change, kind):
    rng = random.Random(zone + change + kind)
    monkeypatch.setattr(files, "_BLOCK", rng.choice([100, 32768]))
    step = rng.choice([60, 300, 900, 1800, 3600])
    times = [from_text(change) + step * n for n in range(-70, 70)]
    stamps = [local(time, zone) for time in times][:: rng.choice([1, -1])]
    header, rows = {
        "table": ("time,a\n", ["{},1\n"]),
        "named zone": (f"Time zone: {zone}\ntime,a\n", ["{},1\n"]),
        "series": ("time,series,value\n", ["{},up,1\n", "{},down,2\n"]),
        "capture": ("", ["{} shed/temp 1\n"]),
        "json": ("", ['{{"time":"{}","a":1}}\n']),
    }[kind]
    (tmp_path / "r").write_text(header + "".join(row.format(stamp) for row in rows for stamp in stamps))
    parts = list(read(str(tmp_path / "r")))
    nows = np.concatenate([part.times if isinstance(part, Messages) else part.nows for part in parts])
    assert np.diff(nows).tolist() == [step] * 139
    if kind == "named zone":
        assert np.concatenate([part.walls for part in parts]).tolist() == times


def replay(tmp_path, capsys, text):
    (tmp_path / "r.csv").write_text(text)
    assert main(["replay", str(tmp_path / "r.csv")]) == 0
    return [json.loads(line) for line in capsys.readouterr().out.splitlines()]


@pytest.mark.parametrize(
    ("day", "end", "kinds"), [(29, "", []), (29, "Z", ["silent", "resumed"]), (22, "", ["silent", "resumed"])]
)
def test_only_the_hour_that_local_clocks_skip_is_no_outage(tmp_path, capsys, day, end, kinds):
    two = datetime(2026, 3, day, 2, tzinfo=UTC).timestamp()
    rows = [f"{timestamp(two + 300 * n)[:-1]}{end},{n % 7}\n" for n in range(-100, 100) if not 0 <= n < 12]
    assert [alert["kind"] for alert in replay(tmp_path, capsys, "time,a\n" + "".join(rows))] == kinds


def test_elapsed_times_give_durations_and_no_dates(tmp_path, capsys):
    rows = [f"{n + 600 * (n > 99)},{n % 7}\n" for n in range(200)]
    silent, resumed = replay(tmp_path, capsys, "Time (min),a\n" + "".join(rows))
    assert (silent["time"], silent["start"], resumed["time"]) == (None, {"sample": 100, "time": None}, None)
    assert "10 h" in resumed["summary"]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("time,a\n2026-01-14 08:00 XYZ,1\n", '"2026-01-14 08:00 XYZ" under time is no date'),
        ("time,a\n08:00:00,1\n", "the rows have no times"),
        ("time,a\n2026-01-14,1\n2026-01-15,1\n2026-01-32,2\n", ':4: "2026-01-32" cannot be read as a time'),
        ('{"time":"14 foo 2026","a":1}\n', "cannot be read as a time"),
        ("Time zone: Mars\ntime,a\n2026-01-14,1\n", "names no known zone"),
        ("time,a\n2026-01-14 08:00 CST,1\n", "several zones are called CST"),
    ],
)
def test_times_that_cannot_be_read_are_warned_of(samples, caplog, text, said):
    assert samples(text)
    assert caplog.text.count(said) == 1


@pytest.mark.parametrize(
    "text",
    [
        "date,a\n2026-01-14 08.00,1\n2026-01-14 08.10,1",
        "date,a\n2026-01-14T08.00.00,1\n2026-01-14T08.10.00,1",
        "date,a\n2026-01-14 08-00-00,1\n2026-01-14 08-10-00,1",
        "date,time,a\n2026-01-14,08.00,1\n2026-01-14,08.10,1",
        "Klo;Pvm;a\n8.00;14.1.2026;1\n8.10;14.1.2026;1",
        "Data;Ora;a\n14/01/2026;08.00.00;1\n14/01/2026;08.10.00;1",
        "date time a\n2026-01-14 08.00 1\n2026-01-14 08.10 1",
    ],
)
def test_a_dot_parts_hours_from_minutes(samples, text):
    assert samples(text) == [({"a": 1}, EIGHT), ({"a": 1}, EIGHT + 600)]


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("Time(DD/MM/YYYY h:mm:ss A)", "03/02/2026 0:00:00 AM"),
        ("Date (m/d/yy)", "2/3/26"),
        ("date_ddmmyyyy", "03-02-2026"),
        ("Date [MM.DD.YYYY]", "02.03.2026"),
        ("Datum (TT/MM/JJJJ)", "03/02/2026"),
        ("Date (JJ/MM/AAAA)", "03/02/2026"),
        ("Data (gg/mm/aaaa)", "03/02/2026"),
        ("Datum (dd-mm-jj)", "03-02-26"),
        ("Дата (ДД/ММ/ГГГГ)", "03/02/2026"),
        ("Date (%m/%d/%Y)", "02/03/2026"),
        ("Date (day/month/year)", "03/02/2026"),
        ("Date MDY", "02/03/2026"),
        ("Date (YY/MM/DD)", "26/02/03"),
        ("Datum (JJ.MM.TT)", "26.02.03"),
        ("Date format: MM/DD/YYYY\nDate", "02/03/2026"),
        ("Date (MM/DD/YYYY)", "03.02.2026"),  # saved again by a spreadsheet
    ],
)
def test_a_heading_says_in_which_order_dates_are(samples, heading, cell):
    assert [timestamp(time) for _, time in samples(f"{heading},a\n{cell},1")] == ["2026-02-03T00:00:00Z"]


def test_the_dates_and_the_user_count_for_more_than_the_heading(samples, load):
    text = "Date (MM/DD/YYYY),a\n03/02/2026,1\n"
    assert timestamp(samples(text + "13/02/2026,1")[0][1]) == "2026-02-03T00:00:00Z"
    assert timestamp(load(text, dates="day-first")[0][1]) == "2026-02-03T00:00:00Z"
