"""Captured MQTT traffic and history exports give messages."""

from datetime import UTC, datetime

import pytest

NOON = datetime(2024, 2, 13, 12, tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    ("line", "record"),
    [
        ("shed/temp 21.5", (b"21.5", None, "shed/temp")),
        ("shed/wind 3 m/s", (b"3 m/s", None, "shed/wind")),
        ("shed/raw 1,2,3", (b"1,2,3", None, "shed/raw")),
        ("shed/raw t:1 rh:2", (b"t:1 rh:2", None, "shed/raw")),
        ("home/Living room/door ON", (b"ON", None, "home/Living room/door")),
        ('z2m/Room 2 {"a":1,"b":2,"c":3}', (b'{"a":1,"b":2,"c":3}', None, "z2m/Room 2")),
        ('z2m/x {\n  "a": 1\n}', (b'{\n  "a": 1\n}', None, "z2m/x")),
        ("2024-02-13T13:00:00+0100 a/b 1", (b"1", NOON, "a/b")),
        ("1707825600.000000000 a/b c 1", (b"1", NOON, "a/b c")),
        ('a/b {"ts":1707825600,"a":1}', (b'{"ts":1707825600,"a":1}', NOON, "a/b")),
        ('{"tst":1707825600,"topic":"a/b","qos":0,"payload":"1"}', (b"1", NOON, "a/b")),
    ],
)
@pytest.mark.parametrize("times", [1, 5])
def test_a_capture_gives_its_messages(load, line, record, times):
    assert load(f"{line}\n" * times) == [record] * times


def test_a_history_export_gives_a_message_for_each_state(load):
    text = (
        "Entity_ID;State;Last_Changed\n"
        "sensor.t;21,5;2024-02-13T12:00:00.000Z\nsensor.t;unavailable;2024-02-13T12:00:01.000Z\n"
    )
    assert load(text) == [(b"21.5", NOON, "sensor.t"), (b"unavailable", NOON + 1, "sensor.t")]
