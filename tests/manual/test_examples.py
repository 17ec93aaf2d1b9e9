"""The manual's configs pass `check`, its alert meets the schema, and its library example runs.

Another program's YAML has `<!-- not an icid-agent config -->` on the line above its fence.
"""

import json
import re
import shutil
from argparse import Namespace

import pytest
import yaml
from jsonschema import Draft7Validator

from agent.commands import check
from tests.rig import manual
from tests.rig.certificates import Authority
from tests.rig.process import ROOT

EXAMPLES = {
    f"{page}:{line}": (text, foreign)
    for page in manual.PAGES
    for line, text, foreign in manual.examples(page, "yaml", "yml")
}
OURS = {place: text for place, (text, foreign) in EXAMPLES.items() if not foreign}


def provide(mqtt, folder, monkeypatch):
    """The files and variables that an example expects its reader to have."""
    if "password_env" in mqtt:
        monkeypatch.setenv(mqtt["password_env"], "secret")
    if "password_file" in mqtt and "/" not in mqtt["password_file"]:
        (folder / mqtt["password_file"]).write_text("secret")
    if isinstance(tls := mqtt.get("tls"), dict):
        authority = Authority(folder / "authority")
        for key, made in (authority.issue("agent") | {"ca": authority.ca}).items():
            if key in tls and "/" not in tls[key]:
                shutil.copy(made, folder / tls[key])


@pytest.mark.parametrize("place", OURS)
def test_an_example_passes_check(place, tmp_path, monkeypatch, capsys):
    text = OURS[place]
    if not re.search("(?m)^streams:", text):
        text += "\nstreams: {example: {topic: example, every: 1s}}\n"
    (path := tmp_path / "config.yaml").write_text(text, encoding="utf-8")
    monkeypatch.delenv("CREDENTIALS_DIRECTORY", raising=False)
    provide(yaml.safe_load(text).get("mqtt") or {}, tmp_path, monkeypatch)

    assert check.main(Namespace(config=str(path))) == 0
    assert "\nstream " in capsys.readouterr().out


def test_no_example_is_overlooked_or_wrongly_marked():
    assert len(EXAMPLES) > len(OURS) > 0
    for place in EXAMPLES.keys() - OURS.keys():
        assert "streams" not in yaml.safe_load(EXAMPLES[place][0]), place
    for page in manual.PAGES:
        known = manual.examples(page, "sh", "python", "yaml", "yml", "json", "ini", "text")
        assert manual.read(page).count("```") == 2 * len(known), f"{page} has a block in another language"


def test_each_python_example_has_a_test():
    found = [page for page in manual.PAGES for _ in manual.examples(page, "python")]
    # By test_commands.py, the test below, and test_subscribing.py.
    assert found == ["docs/connect.md", "docs/developing.md", "docs/home-assistant.md"]


def test_the_library_example_finds_the_changes_that_it_makes(capsys):
    exec(manual.example("docs/developing.md", "python"), {})
    online, offline, *departures = capsys.readouterr().out.splitlines()
    assert abs(int(online.split()[0]) - 2000) <= 5 and online.endswith(" up")
    assert any(abs(at - 2000) <= 5 for at in json.loads(offline))
    assert departures and all(float(line.split()[0]) > 11 * 86400 for line in departures)


def test_each_json_example_is_an_alert_that_meets_the_schema():
    schema = Draft7Validator(json.loads((ROOT / "schemas/alert.schema.json").read_text(encoding="utf-8")))
    alerts = [text for page in manual.PAGES for _, text, _ in manual.examples(page, "json")]
    assert alerts
    for text in alerts:
        schema.validate(json.loads(text))


@pytest.mark.parametrize("trigger", ["state", "mqtt"])
def test_the_automations_that_the_home_assistant_script_needs_are_there(trigger):
    assert [step["action"] for step in manual.automation(trigger, "ours")["actions"]] == ["notify.ours"]
