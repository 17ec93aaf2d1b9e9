"""A short run of the soak, and proof that its judge sees each way of going wrong."""

import pytest

from tests.rig.broker import require_program
from tests.rig.soak.plan import DEAL, plan
from tests.rig.soak.rounds import play
from tests.rig.soak.verdict import Record, judge

SEED = 7  # whose first rounds hold a limit that not even `info` fits


def test_through_every_kind_of_fault_each_alert_arrives_or_is_counted_and_none_is_made_up(tmp_path):
    require_program("mosquitto")
    rounds = plan(DEAL, SEED)
    assert {f for turn in rounds for f in turn.faults} == {f for turn in plan(1000, 0) for f in turn.faults}
    verdicts = play(tmp_path, rounds, SEED).verdicts
    assert {name: verdict.failures for name, verdict in verdicts.items()} == {"shed": {}, "barn": {}}
    totals = verdicts["barn"].totals
    assert totals["raised"] == DEAL
    assert min(totals["set aside"], totals["arrived in a shorter form"]) > 0


def step(name, before, after):
    moved = {"before": {"median": before}, "after": {"median": after}}
    return {"id": name, "kind": "change", "fields": [moved | {"how": "up" if after > before else "down"}]}


A, B = step("a", 0, 7), step("b", 7, -9)
UNUSUAL = {"id": "c", "kind": "change", "fields": [{"usual": {}}], "summary": ""}


@pytest.mark.parametrize(
    ("found", "heard", "more", "counted", "failures"),
    [
        ([A, B], [A, A, B | {"fields": []}], {}, 0, []),
        ([A, B], [A], {}, 0, ["missing"]),
        ([A, B], [A], {"unsaved_at_a_kill": {"b"}}, 0, []),
        ([A, B], [A], {"set_aside": ["b"]}, 1, []),
        ([A, B], [A], {"set_aside": ["b"]}, 0, ["miscounted as set aside"]),
        ([A, B], [B, A], {}, 0, ["out of order"]),
        ([A, B], [A, B, B | {"id": "c"}], {}, 0, ["made up"]),
        ([A, B], [A, step("b", 7, -8)], {}, 0, ["altered"]),
        ([A], [A], {}, 0, ["steps with no alert"]),
        ([A, B, UNUSUAL], [A, B, UNUSUAL], {}, 0, ["made up by the long memory"]),
        *[
            ([A, B, extra], [A, B, extra], {}, 0, ["made up"])
            for extra in (
                step("c", 7, -9),
                step("c", -9, 7),
                step("c", -9, 3),
                B | {"id": "c", "kind": "silent"},
            )
        ],
    ],
)
def test_the_judge_tells_right_from_wrong(found, heard, more, counted, failures):
    record = Record([(1, alert) for alert in found], [alert["id"] for alert in found], **more)
    assert list(judge([0, 7, -9], record, heard, counted).failures) == failures
