"""Every YAML example in the README and docs/ passes `check`.

Another program's YAML has `<!-- not an icid-agent config -->` on the line above its fence.
"""

import re
import shutil
from argparse import Namespace

import pytest
import yaml

from agent.commands import check
from tests.rig import manual
from tests.rig.certificates import Authority
from tests.rig.process import ROOT

PAGES = ["README.md", *sorted(f"docs/{path.name}" for path in ROOT.glob("docs/*.md"))]
EXAMPLES = {
    f"{page}:{line}": (text, foreign)
    for page in PAGES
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
    fences = sum(len(re.findall("```ya?ml", (ROOT / page).read_text(encoding="utf-8"))) for page in PAGES)
    assert fences == len(EXAMPLES) > len(OURS) > 0
    for place in EXAMPLES.keys() - OURS.keys():
        assert "streams" not in yaml.safe_load(EXAMPLES[place][0]), place
