"""Configs as people type them, their mistakes, and the `check` command."""

import random
import re
import subprocess
import sys
from pathlib import Path

import pytest

from agent.config import (
    Config,
    DetectorSettings,
    FieldSettings,
    SerialSettings,
    StreamSettings,
    load,
    parse_setting,
)
from agent.errors import UserError

ROOT = Path(__file__).parents[3]
EXAMPLES = [(ROOT / f"configs/{name}.yaml").read_text("utf-8") for name in ("freezer", "esphome")]
STREAM = "streams: {a: {topic: t}}\n"


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        path = tmp_path / "c.yaml"
        path.write_bytes(text.encode() if isinstance(text, str) else text)
        return load(path, **options)

    return read


def test_no_stream_or_source_is_needed_for_a_replay(read):
    assert read("", need_streams=False) == Config()
    assert read("streams: {a: }", need_streams=False).streams == {"a": StreamSettings()}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_values_mean_what_was_typed(read, encoding):
    text = "name: no\r\nmqtt: {username: null, password: 0123456}\r\ndetector: {w: 050, α: 3e0, ψ: 8}\r\n"
    config = read((text + "streams: {on: {topic: 1:30}}").encode(encoding))
    assert (config.name, config.mqtt.username, config.mqtt.password) == ("no", "null", "0123456")
    assert config.streams == {"on": StreamSettings(topic="1:30", detector=DetectorSettings(psi=8))}
    assert "0123456" not in repr(config)


def test_a_stream_overrides_the_detector_key_by_key(read):
    config = read("streams: {a: {topic: t, detector: {w: 50}}}\ndetector: {window: 9, alpha: 2}")
    assert config.streams["a"].detector == DetectorSettings(window=50, alpha=2)


def test_own_keys_beat_merged_ones_in_any_spelling(read):
    config = read("detector: &d {window: 9}\nstreams: {a: {topic: t, detector: {w: 7, <<: *d}}}")
    assert config.streams["a"].detector.window == 7


def test_the_first_merge_wins(read):
    assert read(STREAM + "detector: {<<: [{w: 3}, {w: 4, window: 5}]}").detector.window == 3


@pytest.mark.parametrize("fields", ["[y, x]", "{y: , x: {}}", "[y, {x: }]"])
def test_fields_keep_their_order_in_every_form(read, fields):
    found = read(f"streams: {{a: {{topic: t, fields: {fields}}}}}").streams["a"].fields
    assert list(found.items()) == [("y", FieldSettings()), ("x", FieldSettings())]


def test_paths_start_at_the_config_and_urls_stay(read, tmp_path):
    config = read("state_dir: s\nstreams: {a: {serial: tty}, b: {serial: {port: 'loop://', parity: Even}}}")
    assert config.state_dir == tmp_path / "s"
    assert config.streams["a"].serial == SerialSettings(port=str(tmp_path / "tty"))
    assert config.streams["b"].serial == SerialSettings(port="loop://", parity="E")


def test_the_state_folder_follows_systemd_then_xdg(monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", "/x")
    monkeypatch.setenv("STATE_DIRECTORY", "/a:/b")
    assert Config().state_dir == Path("/a")
    monkeypatch.delenv("STATE_DIRECTORY")
    assert Config().state_dir == Path("/x/icid-agent")


MISTAKES = [
    ("detector:\n  windw: 3", '2: detector.windw: unknown key; did you mean "window"?'),
    ("window: 3", '1: window: unknown key; move it under "detector"'),
    ("streams: {a: {baud: 3}}", '1: streams.a.baud: unknown key; move it under "serial"'),
    ("name: a\nname: b", "2: name: duplicate key"),
    ("detector:\n  w: 3\n  window: 4", "3: detector.window: window is set on line 2"),
    ("detector: {alpha: nan}", '1: detector.alpha: "nan" is out of range'),
    ("mqtt:\n\thost: a", "2: YAML does not allow a tab"),
    ("mqtt: {host: 'a:1883'}", "1: mqtt.host: not a host name"),
    ("mqtt: {password: a}", "1: mqtt.password: MQTT sends no password"),
    ("name: a/b", "1: name: a name becomes a topic level"),
    ('streams: {"a\\e": {topic: t}}', "1: streams.'a\\x1b': holds a control character"),
    ("streams:\n  a:\n    topic: #\n", "3: streams.a.topic: has no value, as # starts a comment"),
    ("streams: {a: {topic: a/#/b}}", '1: streams.a.topic: "a/#/b" misplaces a wildcard'),
    ("streams:\n  a:\n", "2: streams.a: has no source"),
    ("streams: {a: {topic: t, serial: /p}}", "1: streams.a: has two sources"),
    ("streams: {a: {serial: {baud: 300}}}", "1: streams.a.serial: has no port"),
    ("streams: {a: {serial: /p}, b: {serial: {port: /p, baud: 3}}}", "1: streams.b.serial: shares its port"),
    ("streams: {a: {fields: [x, x]}}", "1: streams.a.fields.x: is listed twice"),
    ("", "1: streams: nothing to watch"),
    ("name: a\n---\nname: b", "3: a second YAML document"),
    ("mqtt: &m {<<: *m}", "1: mqtt.<<: * refers to an anchor"),
    (b"\nname: K\xfchl", "2: not UTF-8"),
    ("[" * 5000, "1: nested more than 32"),
    ("#" * (2**20 + 1), "1: larger than 1 MiB"),
    ("[&a0 x" + "".join(f", &a{i + 1} [*a{i}, *a{i}]" for i in range(60)) + "]", "1: more than 200000"),
]


@pytest.mark.parametrize(("text", "message"), MISTAKES, ids=[message for _, message in MISTAKES])
def test_a_mistake_names_its_place_and_cause(read, text, message):
    with pytest.raises(UserError, match=re.escape("c.yaml:" + message)):
        read(text)


@pytest.mark.parametrize(
    "typed",
    [
        *(f"\n  password: {form}" for form in ("*%s", "!%s", "&%s", "@%s", '"%s', "[%s]", "%s: x", "{%s}")),
        *("{password:%s}", "{password: a,%s}", "{password %s}", "{password: a,%s b}", "{password: a,%s=b}"),
        *("password:%s", "{host: 'mqtt://u:%s@h'}", "\n  password: {%s: , %s: }"),
    ],
)
def test_a_mistyped_password_is_not_shown(read, typed):
    with pytest.raises(UserError) as error:
        read(STREAM + "mqtt: " + typed.replace("%s", "hunter2"))
    assert "hunter2" not in str(error.value)


def test_a_damaged_config_loads_or_gives_one_printable_line(read):
    rng = random.Random(0)
    for _ in range(400):
        text = list(re.sub(r"(?m) *#.*", "", rng.choice(EXAMPLES)))
        for _ in range(rng.randint(1, 4)):
            text[rng.randrange(len(text))] = rng.choice([*"\n\t\0 :-[]{}&*!|>'\"%#?,\\é", "", "<<: "])
        try:
            assert read("".join(text)).streams
        except UserError as error:
            assert re.search(r"c\.yaml:\d+: .+; .+", str(error)) and str(error).isprintable()


@pytest.mark.parametrize(
    ("key", "low", "high"),
    [("w", 2, 100000), ("psi", 2, 1024), ("alpha", 0, 100), ("partitions", 1, 10000), ("seed", 0, 2**63 - 1)],
)
def test_flags_share_the_ranges(key, low, high):
    for value in (low, high):
        assert parse_setting(DetectorSettings, key, str(value)) == value
    for value in (low - 1, high + 1):
        with pytest.raises(ValueError, match="out of range"):
            parse_setting(DetectorSettings, key, str(value))


def check(path):
    command = [sys.executable, "-X", "importtime", "-m", "agent", "check", "-c", str(path)]
    return subprocess.run(command, capture_output=True, text=True, cwd=ROOT)


def test_check_describes_the_config_without_its_password_or_any_io_library(tmp_path):
    path = tmp_path / "c.yaml"
    path.write_text("name: n\nmqtt: {username: u, password: hunter2}\nstreams: {a: {serial: /absent}}")
    done = check(path)
    assert done.returncode == 0
    assert "/absent at 115200 baud, 8N1" in done.stdout and "icid/n/a/alert" in done.stdout
    assert "hunter2" not in done.stdout + done.stderr
    imported = set(re.findall(r"\| +(\w+)$", done.stderr, re.M))
    assert "yaml" in imported and not imported & {"paho", "serial"}


def test_check_exits_2_for_a_missing_file(tmp_path):
    done = check(tmp_path / "absent.yaml")
    assert (done.returncode, done.stdout) == (2, "")
    assert "absent.yaml: No such file" in done.stderr
