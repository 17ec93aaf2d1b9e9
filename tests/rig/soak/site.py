"""One agent of the soak with its sensor, and a record of what it raised and what a kill may have cost."""

import json
import random
import re
import subprocess
import threading
import time

from agent.daemon import status_socket
from agent.store.state import RETRY_PERIOD
from tests.rig.faults import WallClock, patched, resident_megabytes
from tests.rig.process import COMMAND, Agent, environment
from tests.rig.readings import WINDOW
from tests.rig.soak.verdict import NOISE, Record
from tests.rig.terminal import Terminal
from tests.rig.waiting import wait_for

FIELDS = [f"pressure_{number}" for number in range(7)]  # so many make an alert of about 1,900 bytes
UNSAVED_FOR = RETRY_PERIOD + 2  # seconds from room on the disk until the agent has used it

# Retries come sooner, or each outage would take 5 s. Each alert is shown whole, as the log has no ids.
_PATCH = """
import json, os
from agent.alerts.alert import to_message
from agent.inputs import worker
from agent.store.outbox import Outbox

worker.FIRST_RETRY = worker.LONGEST_RETRY = 0.05
add = Outbox.add

def show_and_add(self, alert, *rest):
    os.write(2, f"found {json.dumps(to_message(alert))}\\n".encode())
    return add(self, alert, *rest)

Outbox.add = show_and_add
"""


class Site(Agent):
    """Its log goes through a pipe, as to the journal, so a full disk hides nothing from the judge."""

    def __init__(self, folder, name, mqtt, seed):
        self.name, self.sensor, self.clock = name, Terminal(folder / "tty"), WallClock(folder / "clock")
        stream = {
            "serial": {"port": self.sensor.path},
            "fields": {field: {"min_change": 10 * NOISE} for field in FIELDS},  # leaves out chance alerts
            "detector": {"window": WINDOW},
            "silent_after": "1h",
        }
        env = patched(folder / "patch", self.clock.patch + _PATCH)
        super().__init__(folder, {"name": name, "mqtt": mqtt, "streams": {"pump": stream}}, env)
        self.record, self.megabytes = Record(), []
        self.disk_is_full = self.broker_has_limit = False
        self._noise, self._lines, self._life = random.Random(seed), [], 0
        self._unsaved = {}  # when each alert that was raised on a full disk was last known to be unsaved

    @property
    def log(self):
        return "".join(self._lines[-40:])

    def start(self):
        self._write_config()
        self._life += 1
        self.sensor.unplug()  # What a dead agent left unread is gone.
        self.sensor.plug()
        self.process = subprocess.Popen(
            [*COMMAND, "run", "-c", self.config_path],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=environment(self.env),
            encoding="utf-8",
        )
        self._reader = threading.Thread(target=self._read_log, args=[self.process.stdout], daemon=True)
        self._reader.start()
        return self

    def _read_log(self, pipe):
        record, alert = self.record, None
        with pipe:
            for line in pipe:
                if line.startswith("found "):
                    alert = json.loads(line.removeprefix("found "))
                    record.found.append((self._life, alert))
                    if self.disk_is_full:
                        self._unsaved[alert["id"]] = time.monotonic()
                    continue
                self._lines.append(line)
                if re.match(r"[\d:]+ alert: ", line):
                    record.raised.append(alert["id"])
                elif match := re.search(r"set aside alert (\w+): ", line):
                    record.set_aside.append(match[1])
                    record.set_aside_needlessly += not self.broker_has_limit
                    if self.disk_is_full:
                        self._unsaved[match[1]] = time.monotonic()
                record.tracebacks += "Traceback" in line

    def crash(self, level):
        assert self.running, f"{self.name} stopped by itself:\n{self.log}"
        self.kill()
        self._reader.join()
        self.record.kills.append(level)
        saved = "".join(path.read_text() for path in self.state_dir.glob("outbox/*.json"))
        since = time.monotonic() - UNSAVED_FOR
        self.record.unsaved_at_a_kill |= {
            name for name, when in self._unsaved.copy().items() if when > since and name not in saved
        }
        self._unsaved.clear()

    def finish(self):
        assert self.stop() == 0, self.log
        self._reader.join()
        self.record.damaged_files = len(list(self.state_dir.rglob("*.corrupt")))

    def close(self):
        self.kill()
        self.sensor.unplug()

    def set_disk_full(self, full):
        if self.disk_is_full != full:
            # The agent tries again only every few seconds, so what waits may be from an earlier spell.
            now = time.monotonic()
            for name, when in self._unsaved.copy().items():
                if self.disk_is_full or when > now - UNSAVED_FOR:
                    self._unsaved[name] = now
                else:
                    del self._unsaved[name]
        self.disk_is_full = full

    def wait_until(self, what, condition):
        """The first report of `icid-agent status` that meets `condition`."""

        def met():
            assert self.running, f"{self.name} stopped by itself:\n{self.log}"
            try:
                report = status_socket.ask(self.state_dir)
            except (ConnectionError, TimeoutError):
                return None
            return report if "pump" in report["streams"] and condition(report) else None

        return wait_for(met, lambda: f"{self.name} {what}:\n{self.log}")

    def wait_for_port(self, is_open=True):
        self.wait_until(
            f"to {'open' if is_open else 'lose'} its port",
            lambda report: (report["streams"]["pump"]["state"] != "disconnected") == is_open,
        )

    def write(self, level, count):
        self.sensor.write_lines(
            {field: round(self._noise.gauss(level, NOISE), 3) for field in FIELDS} for _ in range(count)
        )

    def send(self, level, count):
        """Returns once they are scored, but for a line or two: the first after an opening may be dropped."""
        before = self.wait_until("to answer", bool)["streams"]["pump"]["samples"]
        self.write(level, count)
        self.wait_until(
            f"to take {count} samples",
            lambda report: report["streams"]["pump"]["samples"] >= before + count - 2,
        )

    def replug(self):
        """In the middle of a line, whose halves would together be a wild reading."""
        self.sensor.write(f'{{"{FIELDS[0]}": 99')
        self.sensor.unplug()
        self.wait_for_port(is_open=False)
        self.sensor.plug()
        self.wait_for_port()
        self.sensor.write("99999}\r\n")

    def measure(self):
        self.megabytes.append(resident_megabytes(self))
