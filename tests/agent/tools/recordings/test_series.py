"""An export with a row for each series and time gives each series a field."""

import random

import pytest

from agent.config import StreamSettings
from agent.errors import UserError
from agent.formats.times import timestamp
from agent.tools.recordings import read
from tests.rig.recorded import rows_of

START = 1_768_377_600
FLUX = (
    "#group,false,false,false,false,true,true,true\n"
    "#datatype,string,long,dateTime:RFC3339,double,string,string,string\n"
    "#default,mean,,,,,,\n,result,table,_time,_value,_field,_measurement,room\n"
)
EXPORTS = {
    "flux": (FLUX, ",,0,{iso},{value},{field},air,{room}"),
    "flux, bare": ("_time,_value,_field,room\n", "{iso},{value},{field},{room}"),
    "influxql": ("name,tags,time,mean\n", '{room},"kind={field},site=a",{time}000000000,{value}'),
    "grafana": ('sep=;\n"Series";"Time";"Value"\n', '"{room}.{field}";"{iso}";{value}'),
    "database": ("ts,metric,sensor,value,status\n", "{time},{field},{room},{value},ok"),
    "unknown name": ("time,wo,value\n", "{iso},{room}.{field},{value}"),
}


@pytest.mark.parametrize("export", EXPORTS)
def test_random_series_come_apart_in_any_order(samples, export):
    rng, (header, row) = random.Random(export), EXPORTS[export]
    for order in ("by series", "by time", "by series, newest first", "by time, newest first"):
        times = range(START, START + 60 * rng.choice([4, 220]), 60)
        series = [(room, field) for room in ("hall", "shed") for field in ("temp", "damp")]
        rows = [(*each, t, rng.randint(-99, 99) / 4) for each in series for t in times if rng.random() < 0.95]
        expected = {}
        for room, field, time, value in rows:
            expected.setdefault(time, {})[f"{room}.{field}"] = value
        rows = sorted(rows, key=lambda each: each[2]) if "time" in order else rows
        lines = [row.format(room=r, field=f, time=t, iso=timestamp(t), value=v) for r, f, t, v in rows]
        text = header + "\n".join(lines[::-1] if "newest" in order else lines)
        assert samples(text) == [(expected[time], time) for time in sorted(expected)]


def test_each_of_influxs_tables_may_have_its_own_header(samples):
    other = "\n,result,table,_field,room,_value,_time\n,mean,1,damp,hall,55,2026-01-14T08:00:00Z\n"
    text = FLUX + ",,0,2026-01-14T08:00:00Z,21,temp,air,hall\n" + other
    assert samples(text) == [({"temp": 21, "damp": 55}, START)]


def test_influxs_columns_are_read(samples):
    table = (
        "name: air\ntags: room={}\ntime                 temp\n----                 ----\n{}000000000  {}\n\n"
    )
    text = table.format("hall", START, 21) + table.format("shed", START, 8)
    assert samples(text) == [({"hall.temp": 21, "shed.temp": 8}, START)]


@pytest.mark.parametrize("export", ["flux", "flux, bare"])
def test_select_picks_a_device(samples, export):
    header, row = EXPORTS[export]
    rows = [row.format(iso=timestamp(START), value=v, field="temp", room=r) for r, v in (("a", 1), ("b", 2))]
    assert samples(header + "\n".join(rows), StreamSettings(select={"room": "b"})) == [({"temp": 2}, START)]


@pytest.mark.parametrize("per_second", [1, 5])
def test_a_column_that_describes_the_row_parts_nothing(samples, per_second):
    rows = [f"{START + n // per_second},{['sun', 'rain'][n // 3 % 2]},{n}\n" for n in range(60)]
    assert [values for values, _ in samples("time,sky,temp\n" + "".join(rows))] == [
        {"temp": n} for n in range(60)
    ]


def test_values_that_share_a_time_are_all_kept(samples):
    text = "time,series,value\n" + "".join(f"{START},{row}\n" for row in ("up,1", "up,2", "down,3"))
    assert samples(text) == [({"up": 1, "down": 3}, START), ({"up": 2}, START)]


def test_too_many_series_are_an_error_with_a_cure(samples):
    with pytest.raises(UserError, match="`select` with one of series"):
        samples("time,series,value\n" + "".join(f"{START + n % 2},s{n // 2},1\n" for n in range(2100)))


@pytest.mark.parametrize("step", [1, -1])
def test_a_thermostats_numbers_have_topics_of_their_own(tmp_path, step):
    rows = [["sensor.hall,19.5,{}\n"] * 300, ["climate.hall,heat,{},18.5,idle\n"] * 300][::step]
    body = "".join(row.format(timestamp(START + n)) for some in rows for n, row in enumerate(some))
    (tmp_path / "r").write_text("entity_id,state,last_changed,current_temperature,hvac_action\n" + body)
    found = [(topic, what) for what, _, topic in rows_of(read(str(tmp_path / "r")))]
    assert (
        sorted(found)
        == [("climate.hall.current_temperature", b"18.5")] * 300 + [("sensor.hall", b"19.5")] * 300
    )


@pytest.mark.parametrize(
    ("rooms", "fields"), [(["hall"], {"temp"}), (["hall", "loft"], {"hall.temp", "loft.temp"})]
)
@pytest.mark.parametrize("respell", [str.upper, "{}.".format, lambda text: text.replace("l", "\uff4c")])
def test_a_label_that_is_typed_in_another_way_is_the_same_series(samples, rooms, fields, respell):
    rows = [f"2026-01-14 08:0{n},{respell(room) if n == 0 else room},{n}" for n in range(5) for room in rooms]
    read = samples("\n".join(["time,room,temp", *rows]))
    assert [each for each, _ in read] == [dict.fromkeys(fields, n) for n in range(5)]


def test_labels_that_differ_in_case_at_one_time_are_two_series(samples):
    rows = [f"2026-01-14 08:0{n},{name},{value}" for n in range(5) for name, value in (("t", 1), ("T", 2))]
    assert samples("\n".join(["time,metric,value", *rows]))[0][0] == {"t": 1, "T": 2}
