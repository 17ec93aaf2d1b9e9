"""`sniff --json` on a file: samples on stdout, and all else on stderr."""

from tests.rig import run_command


def test_a_broken_line_is_named(tmp_path):
    (tmp_path / "r").write_text('{"t": 1}\n{"t": 2x}\n{"t": 3}\n')
    shown = run_command("sniff", "--json", tmp_path / "r")
    assert shown.stdout == '{"t": 1.0}\n{"t": 3.0}\n' and "skipped line 2: broken" in shown.stderr


def test_it_takes_the_flag_that_it_advises(tmp_path):
    (tmp_path / "r").write_text("date,t\n03/02/2026,1\n")
    assert "--dates day-first" in run_command("sniff", "--json", tmp_path / "r").stderr
    assert run_command("sniff", "--json", "--dates", "day-first", tmp_path / "r").stdout == '{"t": 1.0}\n'


def test_a_capture_of_nothing_but_a_door_s_words_is_read(tmp_path):
    (tmp_path / "r").write_text("shed/door open\nshed/door close\n")
    assert run_command("sniff", "--json", tmp_path / "r").stdout == '{"value": 1.0}\n{"value": 0.0}\n'
