"""The process that runs Apprise: a line of JSON for each message on its stdin, a socket, and one back."""

import contextlib
import json
import os
import signal
import socket
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from pathlib import Path
from typing import Any

from agent.outputs.phone import services
from agent.outputs.phone.letter import Letter, Outcome

CHART_TIMEOUT = 15.0  # seconds, after which the words go alone

_painter = ThreadPoolExecutor(1)  # matplotlib is not made for several threads
_replying = threading.Lock()


def main() -> None:
    signal.pthread_sigmask(signal.SIG_SETMASK, ())  # the daemon's threads block some
    with contextlib.suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")  # short of memory, spare the daemon
    daemon = socket.socket(fileno=0)
    try:
        for line in daemon.makefile("rb"):
            threading.Thread(target=_serve, args=(daemon, *json.loads(line))).start()
    finally:
        os._exit(0)  # the daemon is gone, and a thread may hang


def _serve(daemon: socket.socket, number: int, *request: Any) -> None:
    try:
        outcome = _deliver(*request)
    except services.Unusable as error:
        outcome = Outcome(str(error), is_refusal=True)
    except Exception as error:
        # Its text may quote the URL.
        outcome = Outcome(f"Apprise failed with {type(error).__name__}", may_be_chart=True)
    with _replying:
        daemon.sendall(json.dumps([number, vars(outcome)]).encode() + b"\n")


def _deliver(url: str, place: int, recipients: int, facts: dict[str, Any], state_dir: str) -> Outcome:
    service, letter = services.find(url), Letter(**facts)
    if (count := services.count_recipients(service)) != recipients:
        return Outcome(recipients=count)
    recipient = services.Recipient(url, service, place, letter)
    with contextlib.ExitStack() as stack:
        file = None
        # The `plot` extra may be missing, or the chart may fail. The words matter more.
        with contextlib.suppress(Exception):
            if letter.chart_of and service.attachment_support:
                drawing = _painter.submit(_draw, json.dumps(letter.chart_of), Path(state_dir))
                picture = drawing.result(CHART_TIMEOUT)
                folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
                (folder / "chart.png").write_bytes(picture)
                file = folder / "chart.png"
        return recipient.send(file)


@lru_cache(1)  # several recipients get the same
def _draw(alert: str, state_dir: Path) -> bytes:
    from agent.outputs.phone.chart import draw

    return draw(json.loads(alert), state_dir)
