"""Links, anchors and images lead somewhere, and so does each path that the project's files name."""

import re

import pytest

from tests.rig import manual
from tests.rig.process import ROOT

FOLDERS = ".ci agent benchmarks configs docs icid_lite schemas scripts systemd tests".split()
FILES = [
    path.relative_to(ROOT).as_posix()
    for folder in FOLDERS
    for path in (ROOT / folder).rglob("*")
    if path.is_file() and "__pycache__" not in path.parts
]
# A path from the project's root. The scripts know that root as $root or /src.
_TOP = "|".join(map(re.escape, FOLDERS))
PATH = re.compile(rf"(?:(?<![\w/.$-])|\.\./|\$root/|/src/)((?:{_TOP})/[\w./*-]*[\w*])(#[\w-]+)?")


def links(page):
    return re.findall(r"\]\(([^)]*)\)", re.sub("`[^`]+`", "", manual.prose(page)))


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall("(?m)^#+ (.*)", manual.prose(page))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def leads_somewhere(path, anchor):
    return path.exists() and (not anchor or anchor in anchors(path))


@pytest.mark.parametrize("page", manual.PAGES)
def test_links_anchors_and_images_lead_somewhere(page):
    broken = []
    for link in links(page):
        file, _, anchor = link.partition("#")
        path = (ROOT / page).parent / file if file else ROOT / page
        if not link.startswith("https://") and not leads_somewhere(path, anchor):
            broken.append(link)
    assert not broken


def test_the_readme_links_every_page_and_every_image_is_shown():
    assert not set(manual.PAGES) - {"README.md", *links("README.md")}
    shown = {((ROOT / page).parent / link).resolve() for page in manual.PAGES for link in links(page)}
    for image in ROOT.glob("docs/images/*"):
        assert image in shown
        assert image.suffix != ".png" or image.read_bytes().startswith(b"\x89PNG\r\n"), image


def test_every_path_that_a_file_names_exists():
    named = [
        (file, path, anchor)
        for file in ["README.md", "pyproject.toml", *FILES]
        for path, anchor in PATH.findall((ROOT / file).read_text(encoding="utf-8", errors="replace"))
        if not path.endswith("/chosen.sh")  # a link that is made in the guest
    ]
    assert len(named) > 100
    assert not [
        f"{file}: {path}{anchor}"
        for file, path, anchor in named
        if not any(leads_somewhere(found, anchor[1:]) for found in ROOT.glob(path))
    ]


@pytest.mark.parametrize("page", manual.PAGES)
def test_files_folders_and_modules_that_the_manual_names_in_short_exist(page):
    text = manual.prose(page)
    ends = [span for span in manual.spans(text) if re.fullmatch(r"\w+\.py", span)]
    if page == "docs/developing.md":  # Other pages name folders of the state, and topics.
        ends += [span for span in manual.spans(text) if re.fullmatch(r"\w+/", span)]
    assert not [end for end in ends if not any(f"/{end}" in f"/{file}" for file in FILES)]
    modules = [name.replace(".", "/") for name in re.findall(r"python -m\s([\w.]+)", text)]
    assert not [name for name in modules if not {f"{name}.py", f"{name}/__main__.py"} & set(FILES)]
