"""Waiting for a condition, never for a fixed time."""

import os
import time

# Only a failing test waits this long. Raise it for an emulated machine.
PATIENCE = float(os.environ.get("ICID_TEST_PATIENCE", "30"))


def wait_for(condition, what="the condition", timeout=PATIENCE):
    """The first true value of `condition()`. `what` is a text, or a function that makes one on failure."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"waited {timeout:g} s for {what() if callable(what) else what}")
        time.sleep(0.01)
    return value
