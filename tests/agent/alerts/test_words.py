"""The line that a person reads."""

from typing import get_args

import pytest

from agent.alerts.words import numbers, summarise
from agent.checks.findings import Finding
from icid_lite import How, Level, Move

FIELDS = ("pressure", "current", "flow", "{x}", *"xyabcd")


def moved(name, how, old=2.1034, new=1.3981, partner=None):
    other = partner and FIELDS.index(partner)
    return Move(FIELDS.index(name), how, Level(old, 0.5), Level(new, 0.5), other)


def change(moves):
    return Finding(kind="change", time=0, now=0, start=None, stop=None, at=None, fields=FIELDS, moves=moves)


@pytest.mark.parametrize(
    ("fields", "text"),
    [
        ([moved("pressure", "down")], "pressure fell from 2.1 to 1.4"),
        ([moved("current", "noisier")], "current became noisier"),
        ([moved("flow", "stuck", 31.7, 32.0)], "flow is stuck at 32"),
        ([moved("flow", "stuck", 31.7, 0.0)], "flow stays at 0 (was 32)"),
        (
            [moved("x", "uncoupled", partner="y"), moved("y", "uncoupled", partner="x")],
            "x and y no longer move together",
        ),
        (
            [moved(n, "steadier") for n in "abcd"],
            "a became steadier; b became steadier; 2 more fields changed",
        ),
    ],
)
def test_a_summary_says_what_happened(fields, text):
    assert summarise("pump", change(fields), ("",) * len(fields)) == text


def test_every_kind_of_move_has_its_own_words():
    assert len(
        {summarise("s", change([moved("{x}", how, partner="y")]), ("",)) for how in get_args(How)}
    ) == len(get_args(How))


@pytest.mark.parametrize(
    ("old", "new", "texts"),
    [
        (101325.01, 101325.4, ("101325.01", "101325.4")),
        (2.013, 121.7, ("2", "122")),
        (21.449, 21.451, ("21.449", "21.451")),
        (-0.0, 0.000312, ("0", "0.00031")),
        (1.0, 1e30, ("1", "1e+30")),
    ],
)
def test_numbers_have_just_enough_digits(old, new, texts):
    assert numbers(old, new) == texts
