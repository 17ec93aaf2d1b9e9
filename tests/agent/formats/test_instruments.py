"""Each instrument's format gives back the numbers that were written in it, whatever they are."""

import json
import random
from functools import reduce
from operator import xor

import pytest

from agent.formats import Decoder, Unreadable, is_instrument


def sentence(body):
    return f"${body}*{reduce(xor, body.encode()):02X}"


def group(text):
    """A teleinfo line, from its text up to the checksum."""
    return text + chr(sum(text.removesuffix(" ").encode()) % 64 + 32)


def nmea(rng, x):
    kind = rng.choice(["IIMTW", "SDDPT", "PXYZ"])
    return sentence(f"{kind},{x},C"), {f"{kind}.1": x}


def teleinfo(rng, x):
    label, n = rng.choice(["PAPP", "SINSTS", "SMAXSN-1"]), rng.randrange(10**5)
    text = rng.choice([f"{label} {n:05} ", f"{label}\t{n:05}\t", f"{label}\tH250102030405\t{n:05}\t"])
    return rng.choice(["", "\x03\x02\n"]) + group(text), {label: n}


def vedirect(rng, x):
    label, n = rng.choice(["V", "I", "T", "H19", "AC_OUT_V"]), round(x * 100)
    return f"{label}\t{n}" + rng.choice(["", f"\r\nChecksum\t{chr(rng.randrange(128))}"]), {label: n}


def obis(rng, x):
    code = rng.choice(["1-0:1.7.0", "16.7.0", "1-0:1.8.0*255", "6.8"])
    start, stamp = rng.choice(["", "\x02"]), rng.choice(["", "(250102030405W)", "(250702030405S)"])
    return f"{start}{code}{stamp}({x:09.2f}*kW)", {code: x}


def scale(rng, x):
    start = rng.choice(["ST,NT,", "US,NT,", "ST,", "S S ", "S D ", "N     "])
    return f"{start}{'-' if x < 0 else rng.choice('+ ')}{abs(x):{rng.choice(['8', '08'])}.2f} kg", {
        "value": x
    }


def labelled(rng, x):
    label = rng.choice(["temp", "Oil level", "CH2"])
    return label + rng.choice("\t,;|") + str(x), {label: x}


def brackets(rng, x):
    (a, b), mark = rng.choice(["[]", "()", "<>"]), rng.choice([": ", "=", ""])
    return f"Temp{mark}{a}{x:7}C{b} Hum{mark}{a}40%{b}", {"Temp": x, "Hum": 40}


def plotter(rng, x):
    end = rng.choice(["", "§°C", "|np", "§°C|g"])
    return f">temp:{rng.randrange(10 ** rng.randrange(1, 14))}:{x}{end}", {"temp": x}


def mysensors(rng, x):
    node, child = rng.randrange(255), rng.randrange(255)
    return f"{node};{child};1;{rng.randrange(2)};0;{x}", {f"{node}.{child}.temp": x}


def keyed_list(rng, x):
    values = {name: x + rng.random() for name in rng.sample("abcde", rng.randrange(1, 5))}
    name, value = rng.choice(["name", "id", "Tag"]), rng.choice(["value", "v", "Value"])
    return json.dumps({"metrics": [{name: k, value: v} for k, v in values.items()]}), values


def packed(rng, x):
    return json.dumps({"s": rng.choice([";", ",", "|", " ", ", "]).join([f"{x:.2f}", "1.5"])}), {
        "s.0": x,
        "s.1": 1.5,
    }


INSTRUMENTS = [nmea, teleinfo, vedirect, obis, scale, labelled, brackets, plotter, mysensors]


def written(write, count):
    rng = random.Random(0)
    return [write(rng, rng.randrange(-99999, 99999) / 100) for _ in range(count)]


@pytest.mark.parametrize("write", [*INSTRUMENTS, keyed_list, packed])
def test_what_was_written_is_read(write):
    own = write.__name__ if write in INSTRUMENTS else "json"
    for decoder in Decoder(), Decoder(format=own):
        for line, reading in written(write, 300):
            assert decoder.decode(line.encode()) == [reading], line


@pytest.mark.parametrize("write", INSTRUMENTS)
def test_a_file_of_such_lines_is_no_table(write):
    assert is_instrument("\n".join(line for line, _ in written(write, 50)).encode().splitlines())


@pytest.mark.parametrize(
    "text",
    [
        "a,b\n1,2\n3,4",
        "room,t\nhall,1\nloft,2",
        "hall 1\nloft 2",
        "t:1\nt:2",
        "Low,1\nHigh,2\nMean,3\na,b\n1,2",
        "",
    ],
)
def test_a_table_or_a_capture_is_no_instrument(text):
    assert not is_instrument(text.encode().splitlines())


@pytest.mark.parametrize("write", [nmea, teleinfo])
def test_a_checksum_keeps_out_a_changed_digit(write):
    decoder, lines = Decoder(), [line.split("\n")[-1] for line, _ in written(write, 200)]
    decoder.decode(lines[0].encode())
    for line in lines:
        at = max(at for at, each in enumerate(line[:-3]) if each.isdigit())
        [refusal] = decoder.decode(f"{line[:at]}{(int(line[at]) + 1) % 10}{line[at + 1 :]}".encode())
        assert "checksum" in refusal.reason and "`pattern`" in refusal.reason


def test_a_sentence_that_lost_an_end_is_refused():
    decoder, line = Decoder(), sentence("IIMTW,13.25,C").encode()
    decoder.decode(line)
    for torn in [line[:at] for at in range(1, len(line))] + [line[at:] for at in range(1, len(line) - 2)]:
        assert [type(each) for each in decoder.decode(torn)] == [Unreadable], torn
