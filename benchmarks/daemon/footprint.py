"""What the daemon takes of a board when it is not busy: memory, time to start, and an idle core."""

import time
from collections.abc import Iterator
from statistics import median

from benchmarks.daemon.stage import IMPORTS, WINDOW, Stage, cpu_seconds, resident_bytes, threads, wake_ups
from benchmarks.daemon.streams import LEARNED, feed, topics
from benchmarks.table import Row

IMPORTER = f"{IMPORTS}; print(flush=True); input()"
MANY = 1000
STARTS = 15
IDLE_SECONDS = 20


def _resident(stage: Stage, count: int) -> int:
    streams = topics("memory", count)
    with stage.agent(streams) as ours:
        feed(stage, ours, streams, 0, LEARNED)
        for name in streams:
            ours.listener.wait(lambda name=name: ours.listener.health[name]["state"] == "watching")
        time.sleep(1.5)  # for the checkpoints that follow the warm-up
        return resident_bytes(ours.pid)


def memory(stage: Stage) -> Iterator[Row]:
    """RSS once every one-field stream has finished learning and scored 20 intervals."""
    with stage.peer(IMPORTER) as peer:
        bare = resident_bytes(peer.pid) / 1e6
    one, many = _resident(stage, 1) / 1e6, _resident(stage, MANY) / 1e6
    peer_text, over = f"the four imports: {bare:.1f} MB", f"{one - bare:.1f} MB over"
    yield Row("Resident memory, one stream", f"{one:.1f} MB", peer_text, over, "8 MB", "3 MB")
    each = f"{1000 * (many - one) / (MANY - 1):.0f} kB"
    yield Row("Each further one-field stream", f"{many:.1f} MB with {MANY:,}", "", each, "100 kB", "40 kB")


def start(stage: Stage) -> Iterator[Row]:
    """From the spawn to a subscriber's hearing `online`, or to the peer's line after its imports.

    It is a restart, with one stream's checkpoint. The daemon subscribes before it loads NumPy, so the time
    to the score of an interval that is sent at `online` is given too. The two sides take turns, and the
    result is the median of the pairs' ratios.
    """
    streams, online, scored, theirs = topics("start", 1), [], [], []
    with stage.agent(streams) as ours:
        heard = ours.listener
        feed(stage, ours, streams, 0, LEARNED)
        for first in range(LEARNED, LEARNED + STARTS * WINDOW, WINDOW):
            ours.agent.stop()
            began = time.perf_counter()
            with stage.peer(IMPORTER):
                theirs.append(time.perf_counter() - began)
            heard.online_at, began = None, time.perf_counter()
            ours.agent.start()
            heard.wait(lambda: heard.online_at)
            online.append(heard.online_at - began)
            feed(stage, ours, streams, first, first + WINDOW)
            scored.append(heard.scored_at["s0"] - began)
    peer = f"the four imports: {1000 * median(theirs):.0f} ms"
    for measure, times, goals in (("`online`", online, ("1.5×", "1.2×")), ("the first score", scored, ())):
        ratio = median(a / b for a, b in zip(times, theirs, strict=True))
        yield Row(f"Start to {measure}", f"{1000 * median(times):.0f} ms", peer, f"{ratio:.2f}×", *goals)


def idle(stage: Stage) -> Iterator[Row]:
    """Ten streams that have learned and now get nothing. Wake-ups are those of all threads.

    The daemon is started with BLAS told to use eight threads, and its own two should be all that it has.
    """
    streams = topics("idle", 10, silent_after=3600)
    with stage.agent(streams, {"OPENBLAS_NUM_THREADS": "8", "OMP_NUM_THREADS": "8"}) as ours:
        feed(stage, ours, streams, 0, LEARNED)
        time.sleep(2.5)
        began, cpu, woken = time.perf_counter(), cpu_seconds(ours.pid), wake_ups(ours.pid)
        time.sleep(IDLE_SECONDS)
        cpu, woken = cpu_seconds(ours.pid) - cpu, wake_ups(ours.pid) - woken
        span, count = time.perf_counter() - began, threads(ours.pid)
    result = f"{cpu / span:.3%} of a core, {woken / span:.1f} wake-ups/s"
    yield Row("Idle, ten streams", f"{1000 * cpu:.1f} ms in {span:.0f} s", "", result, "0.2%, 5 wake-ups/s")
    result = f"{count - 2} for BLAS"
    yield Row("Threads, with BLAS told to use 8", f"{count}, with the loop and the link", "", result, "0")
