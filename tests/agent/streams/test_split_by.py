"""Several devices on one topic or port."""

import json
import logging
import random

import pytest

from agent.alerts.alert import Alert
from agent.config import StreamSettings, load
from agent.errors import UserError
from agent.streams.sharing import Sharing
from agent.tools.learning.entities import read_columns
from agent.tools.playback.play import Playback
from tests.rig.feeding import FedSite, Snapshot

MACS = ["A4:C1:38:00:00:01", "A4:C1:38:00:00:02"]


def latest(streams):
    return {stream.name: stream.latest for stream in streams}


@pytest.mark.parametrize(
    "line",
    ['{{"id": "{}", "temp": {}}}', "id={} temp={}", "air,id={} temp={}", '{{"temp": {1}, "id": "{0}"}}'],
)
@pytest.mark.parametrize("ids", [["67", "201"], MACS])
def test_each_device_gets_a_stream(bench, line, ids):
    b = bench(split_by="id")
    b.send("\n".join(line.format(each, 20 * at) for _ in range(3) for at, each in enumerate(ids)))
    assert latest(b.router.streams.values()) == {f"s.{ids[0]}": {"temp": 0}, f"s.{ids[1]}": {"temp": 20}}


def test_devices_under_a_wildcard_are_bounded_and_a_message_without_the_key_is_named(bench, caplog):
    b = bench(topic="+/events", split_by=["model", "id"], max_streams=2)
    b.send({"temp": 1}, "roof/events")
    for each in range(5):
        b.send({"id": each, "model": "TH", "temp": 1}, "roof/events")
    assert list(b.router.streams) == ["s.roof.TH.0", "s.roof.TH.1"]
    assert "`split_by` finds no model, id" in caplog.text
    assert "max_streams is 2" in b.router.unwatched["s.roof.TH.4"]


def test_one_device_falls_silent_while_another_talks(bench):
    b = bench(split_by="id")
    for turn in range(60):
        b.send({"id": turn % 2 if turn < 40 else 0, "temp": 1}, after=10)
    assert [(alert.stream, alert.kind) for alert in b.alerts] == [("s.1", "silent")]


def test_devices_on_a_port_survive_a_reload_and_a_restart_but_not_another_key(tmp_path):
    def streams(keys):
        (tmp_path / "c.yaml").write_text(f"streams: {{s: {{serial: /dev/null, split_by: {keys}}}}}")
        return load(tmp_path / "c.yaml").streams

    def feed(site, *lines):
        (route,) = site.router.routes_on("/dev/null")
        site.keep(site.take_all(route, [route.batch(lines, [1.0] * len(lines), [1.0] * len(lines))]))
        return {name: stream.rows.samples for name, stream in site.streams.items()}

    site = FedSite(streams("node"))
    feed(site, b"node,temp", b"1,20", b"2,4")
    site.configure("shed", streams("node"), 0.0)
    assert feed(site, b"2,5") == {"s.1": 1, "s.2": 2}
    for keys, wanted in ("node", {"s.1": 2, "s.2": 2}), ("[node, channel]", {}):
        assert feed(FedSite(streams(keys), store=Snapshot(site, 1.0)), b"1,21") == wanted


@pytest.mark.parametrize(
    ("head", "line"),
    [
        ("time,mac,temp\n", "{time},{mac},{temp}"),
        ("", '{{"time": {time}, "mac": "{mac}", "temp": {temp}}}'),
        ("", '{time} ble/all {{"mac": "{mac}", "temp": {temp}}}'),
    ],
)
def test_a_recording_is_split_or_warned_of(tmp_path, caplog, head, line):
    caplog.set_level(logging.INFO, "icid")
    turns = [turn % 2 if turn < 100 else 0 for turn in range(200)]
    lines = (
        line.format(time=1_800_000_000 + 30 * n, mac=MACS[at], temp=20 * at) for n, at in enumerate(turns)
    )
    (file := tmp_path / "r.txt").write_text(head + "\n".join(lines))
    settings = StreamSettings(topic="ble/all", split_by=("mac",))
    events = list(playback := Playback(str(file), None, "shed", {"s": settings}))
    streams = playback.streams
    assert latest(streams) == {f"s.{MACS[0]}": {"temp": 0}, f"s.{MACS[1]}": {"temp": 20}}
    assert [(e.stream, e.kind) for e in events if isinstance(e, Alert)] == [(f"s.{MACS[1]}", "silent")]
    assert "seem to share" not in caplog.text
    assert [set(c.values) for c in read_columns(str(file), None, settings, streams[1].mark)] == [{20}]
    list(Playback(str(file), None, "shed", {"s": StreamSettings(topic="ble/all")}))
    assert caplog.text.count("add `split_by: mac`") == 1


def test_a_device_learns_from_a_file_without_its_key_but_not_from_anothers(tmp_path):
    settings, mark = StreamSettings(split_by=("id",)), "\0id\0" + "7"
    (file := tmp_path / "r.csv").write_text("time,temp\n1800000000,4\n1800000060,5\n")
    assert list(read_columns(str(file), None, settings, mark)[0].values) == [4, 5]
    file.write_text("time,id,temp\n1800000000,8,4\n1800000060,8,5\n")
    with pytest.raises(UserError, match="no readings with id 7"):
        read_columns(str(file), None, settings, mark)


def test_a_second_device_that_comes_late_is_warned_of(bench, caplog):
    b = bench()
    for turn in range(600):
        b.send({"idx": 1 + turn % 2 * (turn > 300), "level": 1})
    assert caplog.text.count("add `split_by: idx`") == 1


@pytest.mark.parametrize(
    ("message", "keys"),
    [
        (lambda n, at: {"model": "TH", "id": at, "channel": at, "temp": n}, ("id",)),
        (lambda n, at: {"id": at // 2, "channel": at % 2, "temp": n}, ("id", "channel")),
        (lambda n, at: {"id": n, "from": at, "payload": {"temp": n}}, ("from",)),
        (lambda n, at: {"deviceInfo": {"devEui": f"a{at}"}, "temp": n}, ("deviceInfo.devEui",)),
        (lambda n, at: {"id": n // 3, "temp": n}, ()),
        (lambda n, at: {"id": n > 50, "temp": n}, ()),
        (lambda n, at: {"fCnt": n, "channel": at, "temp": n}, ()),
        (lambda n, at: {"id": at, "abcd"[at]: n, "rssi": -60}, ()),
    ],
)
def test_the_fewest_keys_are_proposed_and_only_where_readings_mix(message, keys):
    for seed in range(3):
        sharing, rng = Sharing(), random.Random(seed)
        sharing.note([json.dumps(message(n, rng.randrange(4))).encode() for n in range(100)])
        assert sharing.split_by() == keys
