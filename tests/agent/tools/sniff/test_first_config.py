"""What `sniff` proposes from a device's first minutes, and what that config then does for days."""

import json
import random
from itertools import accumulate

import pytest

from agent.alerts.alert import Alert
from agent.config import MqttSettings, load
from agent.device_classes import class_by_name
from agent.tools.sniff import listen, proposal
from agent.tools.sniff.source import File, parse
from agent.tools.sniff.survey import Parity, Survey
from tests.rig import devices
from tests.rig.devices import DAY, HOUR
from tests.rig.feeding import FedSite

START = 1_767_225_600


@pytest.fixture
def sniff(tmp_path):
    def propose(lines, source=None):
        """The config's text, and its streams."""
        (path := tmp_path / "heard.txt").write_text("\n".join(lines))
        survey = Survey()
        for heard in listen.hear(File(str(path)), 1, survey.take_bytes, with_switches=True):
            survey.add(heard)
        text = "\n".join(proposal.lines(source or File(str(path)), survey))
        (tmp_path / "config.yaml").write_text(text)
        return text, load(tmp_path / "config.yaml").streams

    return propose


def captured(messages):
    return [f"{START + now:.3f} {topic} {payload}" for now, topic, payload in messages]


def play(streams, messages, until):
    events = []
    site = FedSite(streams, events=events)
    for now, topic, payload in messages:
        site.wait(now, now, now)
        site.send(topic, payload.encode(), False, now, now)
    site.wait(until, until, until)
    return [event for event in events if isinstance(event, Alert)]


def test_a_plug_heard_at_rest_is_quiet_until_the_compressor_dies(sniff):
    messages = list(devices.tasmota_fridge(3, 3 * DAY + 6 * HOUR, "never starts", 3 * DAY))[::5]
    resting = [each for each in messages[:200] if json.loads(each[2])["ENERGY"]["Power"] < 5][:5]
    text, streams = sniff(captured(resting))
    fields = streams["fridge"].fields
    assert list(fields) == ["ENERGY.Total", "ENERGY.Power", "ENERGY.Voltage", "ENERGY.Current"]
    assert fields["ENERGY.Total"].rate
    assert 20 < fields["ENERGY.Voltage"].min_change < 25
    assert '# "ENERGY.Factor": {}  # follows from' in text
    alerts = play(streams, messages, messages[-1][0])
    assert alerts[0].time > 3 * DAY
    assert alerts[0].named[0] in ("ENERGY.Power", "ENERGY.Current")


def test_a_meter_that_speaks_only_while_it_counts_tells_of_a_burst_pipe(sniff):
    chance, total, messages = random.Random(0), 512.0, []
    for now in range(0, 4 * DAY + 3 * HOUR, 60):
        if now >= 4 * DAY or (7 * HOUR < now % DAY < 22 * HOUR and now % HOUR < 180):
            total += chance.uniform(0.006, 0.009)
            messages.append((now, "water/meter", json.dumps({"total_m3": round(total, 3), "rssi": -60})))
    _, streams = sniff(captured(messages[:3]))
    assert {name: field.rate for name, field in streams["meter"].fields.items()} == {"total_m3": True}
    first = play(streams, messages, messages[-1][0])[0]
    assert 4 * DAY < first.time < 4 * DAY + 2 * HOUR
    assert first.summary.startswith("meter: total_m3 has gone up by 0.")
    assert "m³ an hour" in first.summary


def test_a_door_gives_no_alert_until_its_hint_is_taken(sniff, tmp_path):
    def state(now, closed):
        return now, "zigbee2mqtt/door", json.dumps({"contact": closed, "battery": 100, "voltage": 3005})

    openings = range(0, 4 * DAY, 5 * HOUR)
    messages = [state(now + 60 * closed, closed) for now in openings for closed in (False, True)]
    text, streams = sniff(captured(messages[1:2]))
    assert list(streams["door"].fields) == ["contact"]
    assert "`below: 1, for: 10m`" in text
    assert '# "voltage": {}  # the sensor\'s own battery' in text
    assert "min_change" not in text
    left_open = [*messages, state(4 * DAY, False)]
    assert play(streams, left_open, 4 * DAY + 3 * HOUR) == []
    (path := tmp_path / "hint.yaml").write_text(
        text.replace('"contact": {}', "contact: {below: 1, for: 10m}")
    )
    [alert] = play(load(path).streams, left_open, 4 * DAY + 3 * HOUR)
    assert (alert.named, alert.time > 4 * DAY) == (["contact"], True)


ALARMS = [
    ("z/sink", '{"water_leak": false, "battery": 90, "tamper": false}', ("false", "true")),
    ("z/hall", '{"smoke": false, "temperature": 20}', ("false", "true")),
    ("z/boiler", '{"carbon_monoxide": "OFF"}', ("OFF", "ON")),
    ("z/cellar", '{"flood": 0}', ("0", "1")),
    ("z/sink/leak", "OFF", ("OFF", "ON")),
    ("z/sump/flood", "0", ("0", "1")),
    ("z/kitchen/binary_sensor/gas/state", "OFF", ("OFF", "ON")),
]


@pytest.mark.parametrize(("topic", "quiet", "change"), ALARMS)
@pytest.mark.parametrize("beside", [None, '{"temperature": 9}', '{"power": 0, "voltage": 230}'])
def test_an_alarm_that_was_heard_once_at_rest_is_urgent_at_once(sniff, topic, quiet, change, beside):
    source = parse(f"mqtt://hub/{'z/#' if beside else topic}", 9600, MqttSettings())
    text, streams = sniff([f"{topic} {quiet}", *([f"z/other {beside}"] if beside else [])], source)
    assert "above: 0" in text
    [alert] = play(streams, [(0, topic, quiet), (60, topic, quiet.replace(*change, 1))], 61)
    assert (alert.time, alert.priority) == (60, "urgent")


def test_a_wildcard_stays_for_the_alarms_that_were_not_heard(sniff):
    _, streams = sniff([" ".join(ALARMS[0][:2])], parse("mqtt://hub/z/+", 9600, MqttSettings()))
    assert [alert.priority for alert in play(streams, [(0, "z/attic", '{"smoke": true}')], 1)] == ["urgent"]


def test_a_regular_clock_does_not_delay_an_alarm(sniff):
    times = list(accumulate([5, 20, 8, 1300, 12, 3] * 5))
    messages = [(now, "z/sink", '{"temperature": 20, "water_leak": false}') for now in times]
    _, streams = sniff(captured(messages))
    [alert] = play(streams, [*messages, (times[-1] + 1, "z/sink", '{"water_leak": true}')], times[-1] + 2)
    assert streams["sink"].every > 60 and alert.priority == "urgent"


def test_an_alarm_is_not_crowded_out(sniff):
    _, streams = sniff([*(f"room/{number} 20" for number in range(300)), "room/sink/leak OFF"])
    assert streams["sink-leak"].fields["value"].above == 0


@pytest.mark.parametrize(
    ("line", "is_learned"),
    [
        ('hall {"occupancy": true}', False),
        ("hall/motion ON", False),
        ("garage/door/state OFF", False),
        ('air {"smoke": 412}', True),
        ('pump {"running": true}', True),
    ],
)
def test_only_an_alarm_gets_a_limit_and_a_machine_is_learned(sniff, line, is_learned):
    [stream] = sniff([line])[1].values()
    [(name, field)] = stream.fields.items()
    assert not field.has_limit and field.min_change < 1
    assert ((field.class_ or class_by_name(name, is_worded=False)) is None) == is_learned


def test_a_total_that_falls_is_a_level_and_one_that_rises_a_rate(sniff):
    readings = [(53 + n % 3 / 10, 700 + n // 2, 53 if n < 50 else 46) for n in range(60)]
    names = "bank/cells/total", "house/water/total", "bank/pack/total"
    lines = [f"{topic} {value}" for row in readings for topic, value in zip(names, row, strict=True)]
    rates = {stream.topic: stream.fields["value"].rate for stream in sniff(lines)[1].values()}
    assert rates == dict(zip(names, (False, True, False), strict=True))


def test_names_are_the_owners_and_lamps_and_load_are_left_out(sniff):
    lines = [
        'zigbee2mqtt/Küche oben {"temperature": 20}',
        "attic/sensor/temperature/state 9",
        "cellar/sensor/temperature/state 12",
        'tele/plug/STATE {"UptimeSec": 5, "LoadAvg": 19, "POWER": "ON"}',
        'z/lamp {"state": "ON", "brightness": 200}',
        'z/sky {"brightness": 200}',
    ]
    assert {name: list(stream.fields) for name, stream in sniff(lines)[1].items()} == {
        "Küche oben": ["temperature"],
        "attic-temperature": ["value"],
        "cellar-temperature": ["value"],
        "plug": ["POWER"],
        "sky": ["brightness"],
    }


@pytest.mark.parametrize(
    "lines",
    [
        ['{"t": 1.5, "pump": true}', '{"t": 2.5, "pump": false}'],
        ["t:1.5,pump:ON", "t:2.5,pump:OFF"],
        ["time,t,pump", "2026-01-05 10:00:00,1.5,on", "2026-01-05 10:01:00,2.5,off"],
        ['a/b {"t": 1.5}', 'a/b {"t": 2.5, "pump": "ON"}'],
    ],
    ids=["json", "pairs", "table", "late"],
)
def test_switches_are_listed_in_any_format(sniff, lines):
    text, streams = sniff(lines)
    assert [list(stream.fields) for stream in streams.values()] == [["t", "pump"]]
    assert "a switch" in text


@pytest.mark.parametrize("topic", ["", "rtl_433/events "])
@pytest.mark.parametrize(("key", "ids"), [("id", (17, 230)), ("mac", ("A4:C1", "A4:0F"))])
def test_devices_that_share_a_source_are_split(sniff, topic, key, ids):
    def lines(ids):
        return [
            topic + json.dumps({key: each, "temperature_C": 4.5 + n % 3}) for n, each in enumerate(ids * 6)
        ]

    assert [stream.split_by for stream in sniff(lines(ids))[1].values()] == [(key,)]
    assert [stream.split_by for stream in sniff(lines(ids[:1]))[1].values()] == [()]


def test_a_wildcard_is_spelled_out_only_for_devices_that_need_settings(sniff):
    source = parse("mqtt://hub/z/#", 9600, MqttSettings())
    lines = ['z/loft {"temperature": 9, "battery": 90}', 'z/bridge/info {"channel_width": 2}']
    text, streams = sniff(lines, source)
    assert [(stream.topic, stream.silent_after) for stream in streams.values()] == [("z/#", 25 * HOUR)]
    assert '# not "battery"' in text
    _, streams = sniff([*lines, 'z/door {"contact": true}', 'z/lamp/set {"state": "ON"}'], source)
    assert [stream.topic for stream in streams.values()] == ["z/#", "z/door"]
    _, streams = sniff([*lines, 'z/plug {"power": 0, "voltage": 230}'], source)
    assert [stream.topic for stream in streams.values()] == ["z/loft", "z/plug"]


@pytest.mark.parametrize(
    ("line", "is_rate"),
    [
        ('tele/cellar/SENSOR {"COUNTER": {"C1": 5120}}', True),
        ("watermeter/main/value 512.3", True),
        ('home/water_meter {"volume_m3": 512.3}', True),
        ('home/tank {"volume_l": 512.3}', False),
        ('home/water_meter {"flow_l_min": 3}', False),
        ("home/thermometer/value 21.5", False),
    ],
)
def test_a_counter_that_stands_still_is_known_by_its_names(sniff, line, is_rate):
    [stream] = sniff([line] * 4)[1].values()
    assert [field.rate for field in stream.fields.values()] == [is_rate]


@pytest.mark.parametrize("seed", range(30))
def test_parity_is_found_however_the_bytes_are_cut(seed):
    chance = random.Random(seed)
    text = "".join(f"PAPP {chance.randrange(9999):05} +\r\n" for _ in range(5)).encode()
    for name, odd in (("even", 0), ("odd", 1)):
        sent = bytes(byte | (byte.bit_count() + odd) % 2 << 7 for byte in text)
        assert through_parity(sent, chance) == (text, name)
    for other in (
        text,
        "21.5 °C\n".encode() * 9,
        "温度\n".encode() * 9,
        chance.randbytes(200),
        b"\x81\0" * 50,
    ):
        assert through_parity(other, chance) == (other, None)


def through_parity(data, chance):
    parity, cuts = Parity(), sorted(chance.sample(range(len(data)), 20))
    pieces = [parity.feed(data[a:b]) for a, b in zip([0, *cuts], [*cuts, None], strict=True)]
    return b"".join([*pieces, parity.rest()]), parity.found
