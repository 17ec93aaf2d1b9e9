"""A serial device: a pseudo-terminal behind a stable name, like those in /dev/serial/by-id."""

import contextlib
import json
import os
import select
import tty

from tests.rig.waiting import PATIENCE


class Terminal:
    """Opening a port discards its input, so write only once the agent reads it."""

    def __init__(self, path):
        self.path = str(path)
        self._ends = None

    def plug(self):
        assert self._ends is None
        self._ends = device, port = os.openpty()
        tty.setraw(port)
        os.set_blocking(device, False)
        os.symlink(os.ttyname(port), self.path)
        return self

    def unplug(self):
        """What the reader has not yet taken is lost, as on a real cable."""
        if self._ends:
            os.unlink(self.path)
            for end in self._ends:
                os.close(end)
            self._ends = None

    @property
    def port(self):
        """A descriptor of the end that the agent opens."""
        return self._ends[1]

    def write(self, data):
        device = self._ends[0]
        rest = memoryview(data.encode() if isinstance(data, str) else data)
        while rest:
            assert select.select([], [device], [], PATIENCE)[1], f"nobody reads {self.path}"
            with contextlib.suppress(BlockingIOError):
                rest = rest[os.write(device, rest) :]

    def write_lines(self, lines):
        """A dict goes as JSON."""
        self.write("".join(f"{json.dumps(line) if isinstance(line, dict) else line}\r\n" for line in lines))
