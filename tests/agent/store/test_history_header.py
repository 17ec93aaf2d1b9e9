"""Damage in the first 100 bytes of the history never stops it, and is not taken for a newer version."""

import contextlib
import random
import sqlite3

import pytest

from agent.errors import Failure
from agent.store.history import layout, reader
from agent.store.history.layout import MINUTE
from tests.rig import run_command, wait_for
from tests.rig.history import START, Site

VERSION_BYTE = 63  # the last of `user_version`


def record(site, minute, wait=60):
    site.feed([START + 60.0 * minute], t=[1.0])
    return site.write(START + 60.0 * minute, wait=wait)


def minutes(folder):
    return [(point.time - START) / 60 for point in reader.points(folder, "s0", "t", MINUTE)]


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    record(Site(folder := tmp_path_factory.mktemp("sound"), checked=False), 0)
    return layout.database(folder).read_bytes()


def put(folder, data, offset=0, damage=b""):
    (path := layout.database(folder)).parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(data[:offset] + damage + data[offset + len(damage) :])
    return path


def goes_on(folder, sound, offset, damage):
    """Either the damage is harmless, or it is named and the file is set aside as it was."""
    path = put(folder, sound, offset, damage)
    damaged = path.read_bytes()
    try:
        assert minutes(folder) == [0]
    except Failure as error:
        assert "is damaged" in str(error) and "newer" not in str(error)
    assert record(Site(folder, checked=False), 1)
    if aside := list(path.parent.glob("*.corrupt")):
        assert [each.read_bytes() for each in aside] == [damaged]
    assert minutes(folder) == ([1] if aside else [0, 1])


@pytest.mark.parametrize("offset", range(100))
def test_the_history_goes_on_after_damage_in_any_byte_of_the_header(tmp_path, sound, offset):
    dice = random.Random(offset)
    values = {0, 255, sound[offset] ^ 1 << dice.randrange(8), dice.randrange(256)} - {sound[offset]}
    for value in {0} if offset == VERSION_BYTE else values:  # any other there is a version yet to come
        goes_on(tmp_path / str(value), sound, offset, bytes([value]))


@pytest.mark.parametrize("offset", range(0, VERSION_BYTE, 4))
def test_the_history_goes_on_after_noise_in_the_rest_of_the_header(tmp_path, sound, offset):
    goes_on(tmp_path, sound, offset, random.Random(offset).randbytes(100 - offset))


def test_a_likely_version_in_a_damaged_header_is_not_believed(tmp_path, sound):
    goes_on(tmp_path, sound, 16, b"\x07" * 44 + b"\0\0\0\x07")


@pytest.mark.parametrize("version", [layout.VERSION + 1, layout.LAST_VERSION])
@pytest.mark.parametrize("change", ["", "DROP TABLE minutes", "PRAGMA journal_mode = WAL"])
def test_a_newer_history_is_left_untouched(tmp_path, sound, version, change):
    with contextlib.closing(sqlite3.connect(path := put(tmp_path, sound))) as db:
        db.executescript(f"PRAGMA user_version = {version}; {change}")
    newer = path.read_bytes()
    record(Site(tmp_path), 1)
    assert {file: file.read_bytes() for file in path.parent.iterdir()} == {path: newer}
    with pytest.raises(Failure, match="from a newer icid-agent"):
        minutes(tmp_path)


def test_a_newer_history_that_is_put_under_a_running_agent_is_left_untouched(tmp_path, sound, caplog):
    site = Site(tmp_path)
    newer = (path := put(tmp_path, sound, VERSION_BYTE, b"\x02")).read_bytes()
    record(site, 1, wait=0)
    wait_for(lambda: "from a newer icid-agent" in caplog.text or not site.recorder.writer.busy)
    site.recorder.writer.stop(0)
    assert path.read_bytes() == newer


@pytest.mark.parametrize("command", ["alerts", "export s0"])
def test_commands_name_the_damage(tmp_path, sound, command):
    put(tmp_path, sound, 60, b"\x7f")
    (config := tmp_path / "config.yaml").write_text(f"state_dir: {tmp_path}\nstreams: {{s0: {{topic: a}}}}")
    result = run_command(*command.split(), "-c", config)
    assert result.returncode == 1 and "is damaged" in result.stderr and "newer" not in result.stderr
