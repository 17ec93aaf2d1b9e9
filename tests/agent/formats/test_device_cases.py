"""The cases of device_cases.txt, and the decoder that a stream's settings give."""

import json
import random
from pathlib import Path

import pytest

from agent.config import StreamSettings
from agent.config.settings import settings_of
from agent.formats import Decoder, decoder_for
from agent.formats.decoder import FORMATS
from agent.formats.json_text import MAX_LINES

TEXT = Path(__file__).with_name("device_cases.txt").read_text(encoding="utf-8")
CASES = {block.splitlines()[0]: block.splitlines()[1:] for block in TEXT.split("\n## ")[1:]}


def marked(kind, mark):
    return [line[2:] for line in CASES[kind] if line.startswith(mark)]


def samples(decoder, lines):
    return [each for line in lines for each in decoder.decode(line.encode()) if isinstance(each, dict)]


def decoder_of(kind):
    return Decoder(**json.loads("".join(marked(kind, "@")) or "{}"))


@pytest.mark.parametrize("kind", CASES)
def test_a_device_gives_exactly_its_samples(kind):
    assert samples(decoder_of(kind), marked(kind, "|")) == json.loads(marked(kind, "=")[0])


def test_no_mix_of_torn_lines_raises_or_keeps_good_messages_out():
    rng = random.Random(0)
    lines = [line for kind in CASES for line in marked(kind, "|")]
    for _ in range(300):
        torn = [line[rng.randrange(3) : rng.randrange(2 * len(line))] for line in rng.sample(lines, 12)]
        samples(decoder_of(rng.choice(list(CASES))), torn)
        assert samples(Decoder(), [*torn, *['{"z":1}'] * 3])[-1] == {"z": 1}


def test_a_document_that_never_ends_is_given_up():
    assert samples(Decoder(), ["[", *["1,"] * (3 * MAX_LINES), "7"])[-1] == {"value": 7}


def test_another_devices_message_is_not_rejected():
    assert decoder_for(StreamSettings(select={"id": "1"})).decode(b'{"id":2,"state":"idle"}') == []


def test_a_joined_topic_may_carry_a_switch():
    decoder = decoder_for(StreamSettings(topics={"relay": "a/b"}))
    assert samples(decoder, ["on", '{"Relay":false}']) == [{"value": 1}, {"Relay": 0}]


def test_the_config_offers_every_format():
    assert list(settings_of(StreamSettings)["format"].kind.spellings) == ["auto", *FORMATS]


def test_a_whole_scrape_names_each_series_by_the_labels_that_differ():
    scrape = '# TYPE t gauge\nt{host="pi",zone="0"} 41\nt{host="pi",zone="1"} 43\nfan{host="pi"} 900\n'
    assert Decoder().decode(scrape.encode()) == [{"t.0": 41}, {"t.1": 43}, {"fan": 900}]
