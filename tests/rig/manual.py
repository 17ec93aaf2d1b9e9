"""The manual's pages, and the examples in them."""

import re
import textwrap

import yaml

from tests.rig.process import ROOT

PAGES = ["README.md", *sorted(f"docs/{path.name}" for path in ROOT.glob("docs/*.md"))]

# On the line above a YAML example that is some other program's.
FOREIGN = "<!-- not an icid-agent config -->"

_FENCE = re.compile(r"^( *)```(\w*)[^\n]*\n(.*?)^\1```", re.MULTILINE | re.DOTALL)


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


def prose(page):
    """The page without its fenced blocks."""
    return _FENCE.sub("", read(page))


def spans(text):
    """What stands between backticks, which may run over a line's end."""
    return [span.replace("\n", " ") for span in re.findall("`([^`]+)`", text)]


def substituted(text, replacements):
    """Fails if the example has changed, rather than let it run with a real port, path or URL."""
    for old, new in replacements.items():
        assert old in text, f"the example no longer has {old}"
        text = text.replace(old, str(new))
    return text


def examples(page, *languages):
    """The line, the text, and whether it is marked as foreign, for each block in one of `languages`."""
    text = read(page)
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


def automation(trigger, service):
    """The Home Assistant automation with this trigger, which notifies `service` in place of a phone."""
    text = example("docs/home-assistant.md", "yaml", f"trigger: {trigger}")
    return yaml.safe_load(substituted(text, {"mobile_app_my_phone": service}))
