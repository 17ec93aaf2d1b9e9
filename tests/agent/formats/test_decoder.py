"""What the decoder makes of the things that devices send."""

import json
import math
import random

import pytest

from agent.formats import MAX_DEPTH, MAX_FIELDS, MAX_MESSAGE, Decoder, Unreadable
from agent.formats.values import MAX_NAME

CASES = [
    (b"7.5\n-2e2\n19 hPa", [{"value": 7.5}, {"value": -200}, {"value": 19}]),
    (b"1\nnan\n1e999\n1_0\n0x1F\nOffline\n2", [{"value": 1}, {"value": 2}]),
    (b"1 2\n3\t4\t\n5;6,5", [{"c1": 1, "c2": 2}, {"c1": 3, "c2": 4}, {"c1": 5, "c2": 6.5}]),
    (b"1,2\n,3\nnan,4", [{"c1": 1, "c2": 2}, {"c2": 3}, {"c2": 4}]),
    (b"a,b\n1,2\n7\na,b\n3,4", [{"a": 1, "b": 2}, {"a": 3, "b": 4}]),
    (b"a,b\n1,2\nOops, again\nerr,err\n3,4", [{"a": 1, "b": 2}, {"a": 3, "b": 4}]),
    (b"a,b\n1,2\nx,y\n3,4", [{"a": 1, "b": 2}, {"x": 3, "y": 4}]),
    (b"x y\n1 2", [{"x": 1, "y": 2}]),
    (b"Sensor ready\n1 2", [{"c1": 1, "c2": 2}]),
    (b"MPU6050 Demo\n1,2", [{"c1": 1, "c2": 2}]),
    (b"millis,flow rate\n1000,2\n2000,3", [{"flow rate": 2}, {"flow rate": 3}]),
    (b"a:1,b:2\na:3,b:nan\nb:4", [{"a": 1, "b": 2}, {"a": 3}, {"b": 4}]),
    (b"Flow rate: 3.5 L/min  T = 20\xb0C", [{"Flow rate": 3.5, "T": 20}]),
    (b"a: 1 b: 2", [{"a": 1, "b": 2}]),
    (b"\x1b[31mp: 2\x1b[0m", [{"p": 2}]),
    (b"mode:DIO, clock div:1\nload:0x3fff0030,len:1184\nIP: 192.168.1.4\nretry 3 of 5", []),
    (b'{"a":{"b":[1,null,"2.5"]},"on":true,"id":"17"}', [{"a.b.0": 1, "a.b.2": 2.5}]),
    (b'{"a":nan,"nan":1,"c":NaN,"d":1e999}', [{"nan": 1}]),
    (b'{"t":21,"time":5}\n{"t":1700000000,"v":1}', [{"t": 21}, {"v": 1}]),
    (b'{"a":1}\n{"a":\n[{"a":2},{"a":3}]', [{"a": 1}, {"a": 2}, {"a": 3}]),
    (b'[{"n":"i","v":1},{"n":"u","v":2},{"n":"i","v":3}]', [{"i": 1, "u": 2}, {"i": 3}]),
    (b"fan,room=a rpm=900i,amps=0.5 1700000000000000000", [{"rpm": 900, "amps": 0.5}]),
]


def readings(results):
    return [result for result in results if not isinstance(result, Unreadable)]


@pytest.mark.parametrize(("text", "expected"), CASES)
def test_lines_give_their_readings_singly_or_in_one_message(text, expected):
    decoder = Decoder()
    assert readings(r for line in text.splitlines() for r in decoder.decode(line)) == expected
    assert readings(Decoder().decode(text)) == expected


def test_json_may_be_spread_over_lines():
    assert Decoder().decode(b'{\n "a": [\n1,\n2\n]\n}\n') == [{"a.0": 1, "a.1": 2}]
    assert not readings(Decoder().decode(b'{\n "a": [\n1,\n2\n'))


@pytest.mark.parametrize("text", [b"", b" \r\n", b"a,b", b"value"])
def test_headers_and_blank_lines_give_nothing(text):
    assert Decoder().decode(text) == []


def test_a_saved_header_names_the_columns_until_the_device_changes():
    old, new = Decoder(), Decoder()
    old.decode(b"a,b")
    new.header = old.header
    assert new.decode(b"1,2") == [{"a": 1, "b": 2}]
    results = [new.decode(b"1,2,3")[0] for _ in range(20)]
    assert results[0].reason == "3 columns where the header has 2"
    assert results[-1] == {"c1": 1, "c2": 2, "c3": 3}


def test_named_switches_are_numbers():
    assert Decoder(switches=["a", "b"]).decode(b'{"a":true,"b":"OFF","c":true}') == [{"a": 1, "b": 0}]


@pytest.mark.parametrize(
    ("make", "limit"),
    [
        (lambda n: "1".ljust(n), MAX_MESSAGE),
        (lambda n: '{"a":' * n + "1" + "}" * n, MAX_DEPTH),
        (lambda n: json.dumps({f"f{i}": i for i in range(n)}), MAX_FIELDS),
        (lambda n: ",".join("1" * n), MAX_FIELDS),
        (lambda n: json.dumps({"x" * n: 1}), MAX_NAME),
        (lambda n: "x" * n + ":1", MAX_NAME),
    ],
)
def test_a_bound_is_reached_but_not_passed(make, limit):
    decoder = Decoder()
    assert [type(r) for r in decoder.decode(make(limit).encode())] == [dict]
    assert [type(r) for r in decoder.decode(make(limit + 1).encode())] == [Unreadable]


@pytest.mark.parametrize("unit", [b"[", b'{"a":', b"9", b"a ", b'"', b"a=", b"\\", b"a,", b"\x1b[", b"\xff"])
def test_a_full_message_of_junk_gives_no_reading(unit):
    assert not readings(Decoder().decode(unit * (MAX_MESSAGE // len(unit))))


def test_damaged_lines_never_raise_and_short_cuts_change_nothing():
    rng = random.Random(0)
    for _ in range(1500):
        lines = rng.choice(CASES)[0].splitlines()
        quick, slow = Decoder(), Decoder()
        for line in lines * 3:
            damaged = bytearray(line)
            for _ in range(rng.randrange(3)):
                at = rng.randrange(len(damaged) + 1)
                damaged[at : at + rng.randrange(2)] = rng.choices(
                    b'019.e-_,;:= \t"{}[]a\xff', k=rng.randrange(2)
                )
            found = readings(quick.decode(bytes(damaged)))
            assert found == readings(slow._message(bytes(damaged))), damaged
            assert all(
                r and all(k and type(v) is float and math.isfinite(v) for k, v in r.items()) for r in found
            )


@pytest.mark.parametrize("row", [b'{"a":1}', b'{\n"a":1\n}', b"a:1", b"7", b"1,2,3"])
@pytest.mark.parametrize("words", [b"sensor fault", b"x,y"])
@pytest.mark.parametrize("flowing", [0, 3])
def test_words_that_head_no_row_come_back_as_unreadable(row, words, flowing):
    decoder = Decoder()
    results = [r for line in [row] * flowing + [words] * 5 + [row] * 2 for r in decoder.decode(line)]
    assert [r.text for r in results if isinstance(r, Unreadable)] == [words.decode()] * 5
    assert len(readings(results)) == flowing + 2


def test_a_header_that_a_row_confirms_is_not_rejected():
    assert Decoder().decode(b"a,b\n1,2\na,b\n3,4\nx,y\n5,6") == [
        {"a": 1, "b": 2},
        {"a": 3, "b": 4},
        {"x": 5, "y": 6},
    ]
