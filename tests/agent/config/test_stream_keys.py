"""The keys that fit a stream to its device, and what `check` says of them."""

import argparse
import math

import pytest

from agent.commands import check
from agent.config import DetectorSettings, FieldSettings, load, parse_setting
from agent.errors import UserError

FULL = """
detector: {window: 10m}
streams:
  a:
    topics: {t: x/t, on: x/on}
    every: 10s
    silent_after: never
    cooldown: 90m
    fields: {t: {valid: [-20, 1e2], ignore: 85, min_change: 0.5}, on: {rate: yes, ignore: [1, 2]}}
  b: {topic: z/+, every: 1m, select: {id: 0012}, pattern: '(?<id>.+) (?<t>.+)', silent_after: auto}
"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "c.yaml"


def test_keys_mean_what_was_typed(path):
    path.write_text(FULL)
    config = load(path)
    a, b = config.streams.values()
    assert [each.detector.window for each in (a, b)] == [60, 10]
    assert all(type(each.detector.window) is int for each in (config, a, b))
    assert a.topics == {"t": "x/t", "on": "x/on"}
    assert a.fields["t"] == FieldSettings(min_change=0.5, valid=(-20, 100), ignore=(85,))
    assert a.fields["on"] == FieldSettings(rate=True, ignore=(1, 2))
    assert (a.silent_after, b.silent_after) == (math.inf, None)
    assert (b.select, b.pattern) == ({"id": "0012"}, "(?P<id>.+) (?P<t>.+)")


def test_check_prints_all_that_is_set(path, capsys):
    path.write_text(FULL)
    check.main(argparse.Namespace(config=path))
    out = capsys.readouterr().out
    assert "t: valid -20 to 100, ignore 85, min_change 0.5" in out
    assert "alert_on all, cooldown 90m, silent_after never" in out
    for part in (
        "topic x/on as on",
        "id is 0012",
        "window 60",
        "max_streams 100",
        "b.<matched levels>/alert",
    ):
        assert part in out


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("topic: t, detector: {window: 10m}", "add `every:`"),
        ("topic: t, every: 1m, detector: {window: 1m}", "holds 1 steps"),
        ("topic: t, every: 1ms", "out of range"),
        ("topic: t, topics: {a: b}", "two sources"),
        ("topics: {a: b/+}", "wildcard"),
        ("topics: [a, b]", "name: value"),
        ("topic: t, max_streams: 2001", "out of range"),
        ("topic: t, pattern: '(a)'", "no named group"),
        ("topic: t, pattern: '(a'", "not a regular expression"),
        ("topic: t, columns: [a, a]", "twice"),
        ("topic: t, columns: [a], format: json", "no columns"),
        ("topic: t, select: {id: 1}, fields: [id]", "never changes"),
        ("topic: t, fields: {a: {valid: [5, 1]}}", "not a range"),
        ("topic: t, fields: {a: {valid: [0,5, 1,5]}}", "not a range"),
        ("topic: t, fields: {a: {ignore: nan}}", "ignore"),
        ("topic: t, valid: [0, 1]", "under a field's name"),
    ],
)
def test_a_mistake_names_its_line_and_cause(path, keys, message):
    path.write_text(f"streams:\n  s: {{{keys}}}")
    with pytest.raises(UserError, match=f":2: streams.s.*{message}"):
        load(path)


def test_a_config_holds_at_most_2000_streams(path):
    path.write_text("streams:\n" + "".join(f"  s{index}: {{topic: t}}\n" for index in range(2001)))
    with pytest.raises(UserError, match="more than 2000 streams"):
        load(path)


def test_a_flag_takes_no_duration_for_a_window():
    with pytest.raises(ValueError, match="every"):
        parse_setting(DetectorSettings, "window", "10m")


@pytest.mark.parametrize(
    "data",
    [
        "```yaml\nstreams:\n\xa0\xa0s:\xa0\n\xa0 \xa0 topic\xa0:\xa0t\n```\n".encode(),
        "# Kühlraum\nstreams:\n  s: {topic: t}  # °C\n".encode("cp1252"),
    ],
)
def test_a_pasted_config_and_comments_in_a_code_page_are_read(path, data):
    path.write_bytes(data)
    assert load(path).streams["s"].topic == "t"


@pytest.mark.parametrize("value", ["Kühl", "'a #ü'"])
def test_a_value_in_a_code_page_is_not_guessed(path, value):
    path.write_bytes(f"streams:\n  s:\n    topic: {value}".encode("cp1252"))
    with pytest.raises(UserError, match=":3: not UTF-8"):
        load(path)
