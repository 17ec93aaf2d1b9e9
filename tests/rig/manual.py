"""The fenced examples of the manual."""

import re
import textwrap

from tests.rig.process import ROOT

# On the line above a YAML example that is some other program's.
FOREIGN = "<!-- not an icid-agent config -->"

_FENCE = re.compile(r"^( *)```(\w*)[^\n]*\n(.*?)^\1```", re.MULTILINE | re.DOTALL)


def examples(page, *languages):
    """The line, the text, and whether it is marked as foreign, for each block in one of `languages`."""
    text = (ROOT / page).read_text(encoding="utf-8")
    return [
        (
            text.count("\n", 0, match.start()) + 1,
            textwrap.dedent(match[3]),
            text[: match.start()].rstrip().endswith(FOREIGN),
        )
        for match in _FENCE.finditer(text)
        if match[2] in languages
    ]


def example(page, language, holding=""):
    """The one block that holds this text."""
    (found,) = (text for _, text, _ in examples(page, language) if holding in text)
    return found
