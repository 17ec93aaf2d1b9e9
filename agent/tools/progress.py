"""A progress bar on stderr. Unless stderr is a terminal, nothing is written."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

_QUIET_SECONDS = 0.3  # work that is over by then needs no bar
_REDRAW_SECONDS = 0.1
_CELLS = 24
_ERASE = "\x1b[K"


@contextmanager
def bar(label: str, total: float | None) -> Iterator[Callable[[float], None]]:
    """Gives `advance(n)`, which counts `n` more of `total` as done. With no total there is no bar."""
    if not total or sys.stderr is None or not sys.stderr.isatty() or os.environ.get("TERM") == "dumb":
        yield lambda amount: None
        return
    start = time.monotonic()
    due, done, drawn = start + _QUIET_SECONDS, 0.0, False

    def advance(amount: float) -> None:
        nonlocal due, done, drawn
        done += amount
        if done > 0 and (now := time.monotonic()) >= due:
            due, drawn = now + _REDRAW_SECONDS, True
            # The cursor rests at the left, so that an alert is printed over the bar and not after it.
            _write(f"\r{_text(label, min(done / total, 1.0), now - start)}{_ERASE}\r")

    try:
        yield advance
    finally:
        if drawn:
            _write(f"\r{_ERASE}")


def _text(label: str, share: float, elapsed: float) -> str:
    minutes, seconds = divmod(round(elapsed / share - elapsed), 60)
    gauge = f" [{'#' * int(share * _CELLS):<{_CELLS}}] {share:4.0%} {minutes}:{seconds:02} left"
    columns = 80
    with suppress(OSError):
        columns = os.get_terminal_size(sys.stderr.fileno()).columns or columns
    # A line that wraps cannot be redrawn.
    return (label[: max(columns - 1 - len(gauge), 0)] + gauge)[: columns - 1]


def _write(text: str) -> None:
    with suppress(OSError):  # a terminal that has gone must not end the work
        sys.stderr.write(text)
        sys.stderr.flush()
