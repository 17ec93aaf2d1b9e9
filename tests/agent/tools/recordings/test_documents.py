"""A JSON document gives its records, in whichever shape it holds them."""

import json
import random

import pytest

from agent.errors import UserError
from agent.formats.times import timestamp
from agent.tools.recordings import files

START = 1_768_377_600


DOCUMENTS = {
    "array": lambda rows: [{"ts": t, "a": x} for t, x in rows],
    "wrapped": lambda rows: {"count": 3, "data": {"rows": [{"at": timestamp(t), "a": x} for t, x in rows]}},
    "newest first": lambda rows: [
        {"id": f"k{t}", "a": str(x), "created_at": timestamp(t)} for t, x in rows[::-1]
    ],
    "channel": lambda rows: {
        "channel": {"id": 1, "field1": "a"},
        "feeds": [{"created_at": timestamp(t), "entry_id": t % 997, "field1": str(x)} for t, x in rows],
    },
    "lists": lambda rows: {
        "timezone": "Asia/Tokyo",
        "hourly": {"time": [timestamp(t + 9 * 3600)[:-1] for t, _ in rows], "a": [x for _, x in rows]},
    },
    "columns": lambda rows: {
        "results": [{"series": [{"name": "m", "columns": ["time", "a"], "values": rows}]}]
    },
    "pairs": lambda rows: [{"target": "a", "datapoints": [[x, t] for t, x in rows]}],
    "by key": lambda rows: {"a": [{"ts": t * 1000, "value": str(x)} for t, x in rows]},
}


@pytest.mark.parametrize("shape", DOCUMENTS)
def test_a_document_is_read_at_any_length(samples, monkeypatch, shape):
    rng = random.Random(shape)
    for count, indent in ((3, None), (4, 2), (rng.randint(300, 600), 2), (3000, None)):
        monkeypatch.setattr(files, "_BLOCK", rng.choice([50, 32768]))
        rows = [(START + 60 * n, rng.randint(-999, 999) / 8) for n in range(count)]
        assert samples(json.dumps(DOCUMENTS[shape](rows), indent=indent)) == [({"a": x}, t) for t, x in rows]


def test_a_long_document_that_is_cut_short_is_an_error(samples):
    with pytest.raises(UserError, match="broken or cut short"):
        samples(json.dumps([{"a": n} for n in range(5000)], indent=1)[:-9])


def test_a_long_array_needs_no_times_and_may_have_pages(samples):
    assert (
        samples(json.dumps([{"a": n} for n in range(3000)]) * 2)
        == [({"a": n}, None) for n in range(3000)] * 2
    )
