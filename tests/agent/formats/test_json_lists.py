"""A list of timed records in a message gives a sample for each."""

import json
import random

from agent.formats import MAX_FIELDS, Decoder


def test_wrapped_records_come_out_oldest_first():
    rng = random.Random(0)
    for _ in range(50):
        records = [{"ts": 1.77e9 + 60 * n, "x": rng.random()} for n in range(rng.randrange(1, 9))]
        message = json.dumps({rng.choice(["data", "feeds", "tank"]): rng.sample(records, len(records))})
        assert Decoder(timed=True).decode(message.encode()) == [{"": r["ts"], "x": r["x"]} for r in records]


def test_a_message_holds_more_records_than_a_sample_has_fields():
    records = [{"ts": 1.77e9 + n, "x": n} for n in range(3 * MAX_FIELDS)]
    assert len(Decoder().decode(json.dumps({"data": records}).encode())) == len(records)
