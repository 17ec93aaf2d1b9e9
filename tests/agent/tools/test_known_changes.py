import numpy as np
import pytest

from agent.config import StreamSettings
from agent.errors import UserError
from agent.tools.known_changes import known_changes
from agent.tools.row_recorder import Segment

START = 1_772_323_200  # 2026-03-01T00:00:00Z


def segment(start=START, step=3600, first=0):
    made = Segment("shed", ("value",), StreamSettings(), first)
    made.extend(np.ones((200, 1)), (np.nan if start is None else start) + step * np.arange(200.0))
    return made


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("150, 20,20,", [20, 150]),
        ("2026-03-02T01:00:00Z", [25]),
        ("2026-03-02 00:30", [25]),
        ("2026-03-02T03:00:00+02:00", [25]),
        ("2026-03-02 01:00:00,7", [7, 25]),
        ("Mon, Mar 2, 2026, 1:00 AM, 7", [7, 25]),
        ("02/03/2026,03/04/2026", [24, 72]),
        (f"{START + 7200},{1000 * (START + 3600)}", [1, 2]),
        ("20260302,20260302010000", [24, 25]),
    ],
)
def test_samples_and_times_become_sorted_rows(text, rows):
    assert known_changes(text, segment()) == rows


def test_sample_numbers_are_the_streams_and_elapsed_times_have_a_unit():
    assert known_changes("120,2.5s,500 ms", segment(start=0, step=0.5, first=100)) == [1, 5, 20]


def test_a_time_finds_its_row_in_a_recording_that_has_the_newest_first():
    assert known_changes("2026-02-28T19:00:00Z,2026-02-27T23:30:00Z", segment(step=-3600)) == [5, 24]


def test_a_file_has_one_a_line_and_its_errors_name_the_line(tmp_path):
    path = tmp_path / "changes.txt"
    path.write_text("# valve\n30\n\n2026-03-01 05:00  # pump\n")
    assert known_changes(str(path), segment()) == [5, 30]
    path.write_text("30\nsoon\n")
    with pytest.raises(UserError, match=r'changes\.txt:2: "soon" is not a sample number or a time'):
        known_changes(str(path), segment())


@pytest.mark.parametrize(
    ("text", "recording", "cause"),
    [
        ("200", {}, "has samples 0 to 199"),
        ("-1", {}, "has samples 0 to 199"),
        ("2025-01-01", {}, "outside the recording, which runs from 2026-03-01"),
        ("2026-03-02", {"start": None}, "the recording has none"),
        ("04/05/2026", {"step": 86400}, "day or the month first"),
        ("missing.txt", {}, "is not a file"),
        (".", {}, "cannot read"),
        (" , ", {}, "names no change"),
    ],
)
def test_a_wrong_entry_is_refused_with_its_cause(text, recording, cause):
    with pytest.raises(UserError, match=cause):
        known_changes(text, segment(**recording))
