"""The daemon's side of the process that runs Apprise.

All URLs share one child, with a thread for each message, and it lives only while a message is under way.
A child that lets a message time out gets no new ones, and is killed when its others have ended. That is
before its successor can time out, so there are never more than two.
"""

import contextlib
import itertools
import json
import os
import queue
import socket
import subprocess
import sys
import threading
from pathlib import Path

from agent.outputs.phone.letter import Letter, Outcome

TIMEOUT = 50.0  # under a minute, so that retries can be too
HUNG = Outcome("the service did not answer in time")
ENDED = Outcome("the process that sends it ended early", may_be_chart=True)  # it may have had no memory
_ROOT = str(Path(__file__).parents[3])
# The child must run this very package, whatever the working folder holds.
_PROGRAM = (
    "import sys; sys.argv[1] in sys.path or sys.path.insert(0, sys.argv[1]); "
    "from agent.outputs.phone.child import main; main()"
)


class _Child:
    def __init__(self, state_dir: Path) -> None:
        self.replies: dict[int, queue.SimpleQueue[Outcome]] = {}
        self.requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()  # at most one for each output
        self.usable = True
        # URLs travel on this socket: any user can read a process's arguments.
        self.socket, theirs = socket.socketpair()
        # The service has no home, and may write only its state folder.
        env = os.environ | {"MPLCONFIGDIR": str(state_dir / "matplotlib")}
        env.pop("NOTIFY_SOCKET", None)
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", _PROGRAM, _ROOT],
                stdin=theirs.fileno(),
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,  # a traceback may quote a URL
                env=env,
            )
        threading.Thread(target=self._listen, name="notify replies", daemon=True).start()
        threading.Thread(target=self._speak, name="notify requests", daemon=True).start()

    def _speak(self) -> None:
        """The socket may be full until the child has started."""
        with contextlib.suppress(OSError):
            while request := self.requests.get():
                self.socket.sendall(request)

    def _listen(self) -> None:
        with contextlib.suppress(OSError, ValueError), self.socket.makefile("rb") as lines:
            for number, outcome in map(json.loads, lines):
                if reply := self.replies.get(number):
                    reply.put(Outcome(**outcome))
        self.usable = False
        for reply in self.replies.copy().values():
            reply.put(ENDED)
        self.kill()
        self._process.wait()
        self.socket.close()

    def kill(self) -> None:
        self.usable = False
        self.requests.put(b"")
        self._process.kill()


class Courier:
    def __init__(self, state_dir: Path, timeout: float = TIMEOUT) -> None:
        self._state_dir, self._timeout = state_dir, timeout
        self._lock = threading.Lock()
        self._numbers = itertools.count()
        self._children: list[_Child] = []
        self._closed = False

    def send(self, url: str, letter: Letter, place: int = 0, recipients: int = 1) -> Outcome:
        """To the recipient in this `place`, if the URL has so many."""
        request = [url, place, recipients, vars(letter), str(self._state_dir)]
        reply: queue.SimpleQueue[Outcome] = queue.SimpleQueue()
        with self._lock:
            if self._closed:
                return ENDED
            if not (self._children and self._children[-1].usable):
                try:
                    self._children.append(_Child(self._state_dir))
                except OSError as error:
                    return Outcome(f"cannot start the process that sends it: {error.strerror}")
            child, number = self._children[-1], next(self._numbers)
            child.replies[number] = reply
            if not child.usable:
                reply.put(ENDED)
        child.requests.put(json.dumps([number, *request]).encode() + b"\n")
        try:
            return reply.get(timeout=self._timeout)
        except queue.Empty:
            child.usable = False
            return HUNG
        finally:
            with self._lock:
                del child.replies[number]
                if not child.replies:
                    child.kill()
                    self._children.remove(child)

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for child in self._children:
                child.kill()
