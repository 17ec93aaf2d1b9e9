import pytest

from agent.tools.recordings import read
from tests.rig.recorded import rows_of


@pytest.fixture
def samples(tmp_path):
    """What a text is read as: a (reading, time) for each row."""

    def samples(text, settings=None):
        (tmp_path / "r").write_text(text, encoding="utf-8")
        return [(what, time) for what, time, _ in rows_of(read(str(tmp_path / "r"), settings))]

    return samples


@pytest.fixture
def load(tmp_path):
    def load(text, settings=None, encoding="utf-8", **options):
        (tmp_path / "r").write_bytes(text.encode(encoding))
        return list(rows_of(read(str(tmp_path / "r"), settings, **options)))

    return load
