"""Every parser on damaged input: only its own kind of refusal may come out.

ICID_FUZZ_ROUNDS=20000 makes a long run.
"""

import json
import math
import os
import random
from contextlib import suppress
from pathlib import Path

import pytest

from agent import topics
from agent.config import MqttSettings, StreamSettings, addresses, kinds, load
from agent.errors import UserError
from agent.formats import MAX_FIELDS, Decoder, LineSplitter, Unreadable, times
from agent.formats.decoder import FORMATS
from agent.formats.json_text import is_unfinished, outline
from agent.tools import recordings
from agent.tools.sniff import source
from tests.rig.recorded import rows_of

ROUNDS = int(os.environ.get("ICID_FUZZ_ROUNDS", "300"))
HERE = Path(__file__).parent
CASES = (HERE / "formats/device_cases.txt").read_text(encoding="utf-8").splitlines()
LINES = [line[2:] for line in CASES if line.startswith("| ")] + [
    '[{"n":"a","v":1},{"bn":"b","vb":true}]',
    "pump,id=1 t=1.25,n=4i 1767607200000000000",
]
PIECES = [
    *"\0\t\n\r \"'\\,;|:=.-+#/@%&*!?~[]{}()<>_0eTZ²٣ſİ\xa0\x85\u2028\ufeff\x1b",
    *("nan", "1e999", "9" * 30, "9" * 5000, "null", "\\ud800", "0000", "<<: ", "&a ", "*a", "\n  ", "%00"),
]
DATES = ["2024-01-31T12:00:00.5+01:00", "Mon, 3 Feb 2025 1:02 pm", "01/02/2024 23:59", "20240131T120000"]
FILES = [
    "time,a,b\n" + "".join(f"{date.replace(',', '')},1.5,2\n" for date in DATES),
    'sep=;\nDatum;Zeit;t\n;;°C\n01.02.2024;10:00;"1.234,5"\n02.02.2024;10:01;2,5\n',
    "date\tid\tt\n45000.5\t1\t2\n45000.6\t1\t3\n",
    "elapsed ms,t\n0,1\n10,2\n",
    "date,t\n20240131,1\n20240201,2\n",
    "entity_id,state,last_changed\nsensor.a,1.5,2024-01-31T12:00:00Z\nsensor.a,on,2024-01-31T12:01:00Z\n",
    '1767607200 a/b {"t":1}\n13/02/2024 10:00:00 a/b 2\na/c {\n "Time": "01/13/0001"\n}\n',
    '{"tst":"2024-01-31T12:00:00Z+0100","topic":"a/b","payload":{"t":1}}\n' * 2,
    "13/02/2024 10:00 t=1\n14/02/2024 10:00 t=2\n",
]
OVERRIDES = [
    {},
    *({"format": name} for name in FORMATS),
    {"columns": ("id", "t")},
    {"pattern": r"(?P<id>\w+)?\W(?P<t>\S*)"},
]
CONFIGS = [path.read_text(encoding="utf-8") for path in sorted(HERE.parents[1].glob("configs/*.yaml"))] + [
    "state_dir: ~/s\nmqtt: {host: '::1', username: u, password: p}\ndetector: &d {w: 10m}\nstreams:\n"
    "  a: {topic: z/+, every: 1m, detector: {<<: *d}, pattern: '(?<t>.{1,3})', select: {id: 1}}\n"
    "  b: {serial: ~/tty, every: 5s, fields: [{t: {valid: [0, 9], rate: yes}}], columns: [t, u]}\n"
]


@pytest.fixture
def rng():
    return random.Random(0)


def damaged(rng, texts):
    text = rng.choice(texts)
    for _ in range(rng.randrange(4)):
        at, other = rng.randrange(len(text) + 1), rng.choice(texts)
        piece = rng.choice(["", rng.choice(PIECES), rng.choice(PIECES), other[rng.randrange(len(other)) :]])
        text = text[:at] + piece + text[at + rng.choice([0, 0, 1, 4, 40]) :]
    return text


def encoded(rng, text):
    return text.encode(rng.choice(["utf-8"] * 6 + ["latin-1", "utf-16"]), "replace")


def settings(rng):
    return rng.choice([{}, rng.choice(OVERRIDES)]) | rng.choice([{}, {}, {"select": {"id": "1"}}])


def assert_sound(result):
    if not isinstance(result, Unreadable | bytes):
        assert 0 < len(result) <= MAX_FIELDS + 1 and all(map(math.isfinite, result.values()))


def test_a_decoder_gives_only_readings_and_refusals(rng):
    for _ in range(ROUNDS):
        decoder = Decoder(recording=rng.random() < 0.5, switches=rng.choice([(), ["t"]]), **settings(rng))
        for _ in range(10):
            for result in decoder.decode(encoded(rng, damaged(rng, LINES))):
                assert_sound(result)


def test_an_outline_goes_on_as_its_document_would(rng):
    document = json.dumps({"a": [1, {"b,": "]", "c": [[], {}]}, None], "d": {"e": [2, 3]}})
    for _ in range(10 * ROUNDS):
        start, rest = (
            document[: rng.randrange(1, len(document))] + " ",
            document[rng.randrange(len(document)) :],
        )
        if is_unfinished(start):
            assert is_unfinished(outline(start) + rest) == is_unfinished(start + rest)


def test_lines_do_not_depend_on_the_blocks(rng):
    for _ in range(ROUNDS):
        data = b"".join(rng.choices([b"\r", b"\n", b"a", b"\x0b", b"x" * 30_000], k=12))
        cuts, splitter = sorted(rng.choices(range(len(data)), k=4)), LineSplitter()
        blocks = [data[a:b] for a, b in zip([0, *cuts], [*cuts, None], strict=True)]
        assert [line for block in blocks for line in splitter.feed(block)] == LineSplitter().feed(data)


def test_a_text_is_a_time_or_none(rng):
    for _ in range(10 * ROUNDS):
        moment = times.from_text(damaged(rng, DATES), rng.choice([None, "day-first", "month-first"]))
        assert moment is None or math.isfinite(moment)


def test_a_recording_is_read_or_refused(rng, tmp_path):
    for _ in range(ROUNDS):
        (path := tmp_path / "r").write_bytes(encoded(rng, damaged(rng, FILES)))
        with suppress(UserError):
            for what, time, _ in rows_of(recordings.read(str(path), StreamSettings(**settings(rng)))):
                assert_sound(what)
                assert time is None or math.isfinite(time)


def test_a_config_is_loaded_or_refused_with_its_place(rng, tmp_path):
    for _ in range(ROUNDS):
        (path := tmp_path / "c").write_bytes(encoded(rng, damaged(rng, rng.choice([CONFIGS, CONFIGS[-1:]]))))
        try:
            assert load(path).streams
        except UserError as error:
            assert str(error).startswith(f"{path}:")


def test_a_duration_is_in_range_or_refused_with_a_cure(rng):
    for _ in range(10 * ROUNDS):
        try:
            assert 0 <= kinds.Duration().parse(damaged(rng, ["1h30m", "10 min", ".5"])) <= kinds.Duration.high
        except ValueError as error:
            assert "; " in str(error)


def test_subscriptions_cover_any_filters_that_are_accepted(rng):
    for _ in range(ROUNDS):
        filters = []
        for _ in range(6):
            with suppress(ValueError):
                filters.append(addresses.Topic().parse(damaged(rng, ["a/+/c", "a/#", "$SYS/b", "+/b/"])))
        made = topics.subscriptions(filters)
        for topic in (each.replace("+", "b").replace("#", "c") for each in filters):
            assert sum(topics.captures(each, topic) is not None for each in made) == 1


def test_a_sniff_source_is_parsed_or_refused(rng):
    texts = ["mqtt://u:p%2F@[::1]:1883/a/#", "mqtt://localhost", "loop://", "COM3", "data.csv"]
    for _ in range(10 * ROUNDS):
        with suppress(UserError):
            assert isinstance(source.parse(damaged(rng, texts), 9600, MqttSettings()), source.Source)
