"""Regular expressions that Bookworm's Python, 3.11.2, would match otherwise than later ones do.

There, a group under a possessive quantifier keeps what a failed pass has consumed, if it holds a
repeat: `5(?:\\.[0-9]+)?+` matches all of "5.". An atomic group says the same and has no such fault.
"""

import re

from tests.rig.process import ROOT

POSSESSIVE_GROUP = re.compile(r"\)(?:[*+?]|\{+[0-9,]+\}+)\+")
# A character or an escape, with no repeat inside.
HARMLESS = re.compile(r'\(\?:\[\^[^\]]+\]\|(?:\\\\\.|"")\)')


def test_no_group_that_holds_a_repeat_is_possessive():
    found = [
        f"{path.relative_to(ROOT)}:{number}"
        for path in (ROOT / "agent").rglob("*.py")
        for number, line in enumerate(path.read_text(encoding="utf-8").splitlines(), 1)
        if POSSESSIVE_GROUP.search(HARMLESS.sub("", line))
    ]
    assert not found
