"""The page as a user runs it, and a history for it to show."""

import contextlib
import http.client
import re
import subprocess
from dataclasses import replace
from urllib.parse import urlencode

from agent.alerts.alert import encode, to_message
from agent.store.history import layout, spool
from agent.store.history.batch import Batch
from agent.store.history.writer import Writer
from icid_lite import Level, Move
from tests.rig.history import alert
from tests.rig.process import COMMAND, environment
from tests.rig.waiting import PATIENCE


def change(id, time, stream, field, summary="it rose"):
    move = Move(0, "up", Level(1.0, 0.1), Level(2.0, 0.1), None)
    more = {"kind": "change", "fields": (field,), "moves": (move,), "units": ("",)}
    return replace(alert(id, time, stream), summary=f"{stream}: {summary}", **more)


def write_history(folder, readings, usual=None, alerts=()):
    """`readings` has (time, value) pairs by (stream, field). They go through the daemon's own writer."""
    folder.mkdir(parents=True, exist_ok=True)
    batch, last = Batch(folder / "none"), 0
    for key, pairs in readings.items():
        for time, value in pairs:
            batch.minutes[*key, int(time // 60)] = 1, value, value, value
            batch.latest[key], last = (time, value), max(last, time)
        if usual:
            batch.usual[key] = usual
    batch.alerts = [spool.Entry(a.id, a.stream, a.time, "", encode(to_message(a))) for a in alerts]
    writer = Writer(layout.database(folder), [])
    writer.start(batch, last)
    assert writer.wait(10 * PATIENCE)


class Page:
    """`icid-agent web`, once it listens."""

    def __init__(self, config_path, env=None):
        command = [*COMMAND, "web", "-c", config_path]
        self.process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=environment(env))
        said = self.process.stderr.readline()
        found = re.search(r"http://(\S+)/", said)
        assert found, said
        self.address, self.url = found[1], found[0].rstrip("/")

    def get(self, path, form=None, headers=None):
        """The status and the text."""
        with contextlib.closing(http.client.HTTPConnection(self.address, timeout=PATIENCE)) as connection:
            kind = {"Content-Type": "application/x-www-form-urlencoded"} if form else {}
            connection.request(
                "POST" if form else "GET", path, form and urlencode(form), kind | (headers or {})
            )
            reply = connection.getresponse()
            return reply.status, reply.read().decode()

    def stop(self):
        """Its exit code and the rest of its log."""
        self.process.terminate()
        log = self.process.communicate(timeout=PATIENCE)[1]
        return self.process.returncode, log

    def kill(self):
        self.process.kill()
        self.process.wait()
        self.process.stderr.close()
