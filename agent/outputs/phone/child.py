"""The process that runs Apprise: a line of JSON for each message on its stdin, a socket, and one back."""

import contextlib
import json
import os
import signal
import socket
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from agent.outputs.phone import services

CHART_PATIENCE = 15.0  # seconds, after which the words go alone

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
        problem = _deliver(*request)
    except services.Unusable as error:
        problem = str(error)
    except Exception as error:
        problem = f"Apprise failed with {type(error).__name__}"  # its text may quote the URL
    with _replying:
        daemon.sendall(json.dumps([number, problem]).encode() + b"\n")


def _deliver(url: str, title: str, body: str, alert: dict[str, Any] | None, state_dir: str) -> str | None:
    service = services.find(url)
    if alert and service.attachment_support:
        with contextlib.ExitStack() as stack:
            try:
                picture = _painter.submit(_draw, alert, Path(state_dir)).result(CHART_PATIENCE)
                file = Path(stack.enter_context(tempfile.TemporaryDirectory()), "chart.png")
                file.write_bytes(picture)
            except Exception:
                pass  # The `plot` extra is missing, or the chart failed. The words matter more.
            else:
                problem = services.send(service, title, body, file)
                # A server may refuse only pictures, as ntfy does without a folder for them.
                if problem is None or problem in services.OUT_OF_REACH.values():
                    return problem
    return services.send(service, title, body)


def _draw(alert: dict[str, Any], state_dir: Path) -> bytes:
    from agent.outputs.phone.chart import draw

    return draw(alert, state_dir)
