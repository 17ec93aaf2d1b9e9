"""What pip would install. The other tests run from the checkout, where a file left out is not missed."""

import shutil
import subprocess
import sys

from tests.rig.process import ROOT

PACKAGES = ("agent", "icid_lite")


def files(root):
    return {
        path.relative_to(root) for name in PACKAGES for path in (root / name).rglob("*") if path.is_file()
    }


def test_the_built_package_holds_every_module_and_the_pages_files(tmp_path):
    # A copy, since the list of files that an earlier build left in the checkout would hide a gap.
    for name in PACKAGES:
        shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("__pycache__", ".*"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, tmp_path)
    command = [sys.executable, "-B", "-c", "import setuptools; setuptools.setup()", "build_py", "-d", "built"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    built = files(tmp_path / "built")
    assert built == files(tmp_path)
    assert {"base.html", "page.css", "page.js"} <= {path.name for path in built}
