"""The reference names every config key, format, command and flag, and none that does not exist."""

import argparse
import re

import pytest

from agent.cli import COMMANDS, load_command
from agent.config import settings
from agent.formats.decoder import FORMATS
from tests.rig import manual

REFERENCE = "docs/configuration.md"
# Each section of the config has a table, known by the words above it, or else a row in another's table.
TABLES = {
    "Config": "## Top level",
    "StreamSettings": "## A stream",
    "FieldSettings": "| Key of a field",
    "SerialSettings": "| Key under `serial`",
    "DetectorSettings": "## detector",
    "MqttSettings": "## mqtt",
}
ROWS = {
    "NotifySettings": ("Config", "`notify`"),
    "DiscoverSettings": ("Config", "`discover`"),
    "WebSettings": ("Config", "`web`"),
    "TlsSettings": ("MqttSettings", "`tls`"),
}
SECTIONS = [name for name in vars(settings) if name == "Config" or name.endswith("Settings")]


def table(page, start):
    """The other cells by the first, for each row of the first table from `start` on."""
    text = manual.read(page)
    body = re.search(r"(?m)^\|[-|]+\n((?:\|.*\n)+)", text[text.index(start) :])[1]
    rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in body.splitlines()]
    return {first: rest for first, *rest in rows}


def names(rows):
    return {name for first in rows for name in manual.spans(first)}


@pytest.mark.parametrize("section", SECTIONS)
def test_every_key_is_in_its_own_table(section):
    declared = settings.settings_of(getattr(settings, section))
    keys = {name for key, setting in declared.items() for name in (key, *setting.aliases)}
    if section in ROWS:
        parent, row = ROWS[section]
        assert not keys - set(manual.spans(table(REFERENCE, TABLES[parent])[row][-1]))
    else:
        assert names(table(REFERENCE, TABLES[section])) == keys


def test_every_format_is_listed():
    assert names(table("docs/formats.md", "| `format`")) == set(FORMATS)


def test_every_command_is_listed_with_its_arguments_and_flags():
    rows = table(REFERENCE, "## Commands")
    listed = {usage.strip("`"): set(manual.spans(cells[-1])) for usage, cells in rows.items()}
    real, without_config = {}, []
    for name in COMMANDS:
        parser = argparse.ArgumentParser(add_help=False)
        add_arguments, _ = load_command(name)
        add_arguments(parser)
        shown = [action for action in parser._actions if action.help != argparse.SUPPRESS]
        words = [f"[{a.metavar}]" if a.nargs == "?" else a.metavar for a in shown if not a.option_strings]
        flags = {flag for action in shown for flag in action.option_strings}
        real[" ".join([name, *words])] = flags - {"-c", "--config"}
        without_config += [] if "-c" in flags else [f"`{name}`"]
    assert listed == real
    assert f"All but {' and '.join(without_config)} take `-c FILE`" in manual.read(REFERENCE)
