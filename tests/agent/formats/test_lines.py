"""Lines come out whole however the bytes arrive."""

import random

from agent.formats import MAX_LINE, LineSplitter, Unreadable


def test_lines_do_not_depend_on_the_cuts():
    rng = random.Random(0)
    for _ in range(500):
        data = bytes(rng.choices(b"ab\r\n", k=30)) + b"\n"
        cuts = [0, *sorted(rng.choices(range(len(data)), k=10)), None]
        splitter = LineSplitter()
        lines = [line for i in range(11) for line in splitter.feed(data[cuts[i] : cuts[i + 1]])]
        assert lines == data.splitlines()


def test_an_overlong_line_is_reported_once():
    data = b"x" * MAX_LINE + b"\n" + b"y" * 3 * MAX_LINE + b"\r\n1\n"
    for size in (1000, MAX_LINE, len(data)):
        splitter = LineSplitter()
        longest, refused, last = [
            x for i in range(0, len(data), size) for x in splitter.feed(data[i : i + size])
        ]
        assert (len(longest), type(refused), last) == (MAX_LINE, Unreadable, b"1")


def test_reset_drops_the_unfinished_line():
    splitter = LineSplitter()
    assert splitter.feed(b"1\n2") == [b"1"]
    splitter.reset()
    assert splitter.feed(b"3\n") == [b"3"]
