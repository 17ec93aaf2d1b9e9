"""Many streams in one daemon: what each costs, and how long they can hold each other up."""

import time
from collections.abc import Iterator
from statistics import median
from typing import Any

import numpy as np

from agent.daemon import status_socket
from benchmarks.daemon.stage import WINDOW, Running, Stage, cpu_seconds, packet
from benchmarks.table import Row

LEARNED = 20 * WINDOW  # samples; past the default rule's warm-up
FEW, ROUNDS, ROUND_SAMPLES = 20, 5, 20_000
CHOOSERS, CHOOSES_AT = 200, 20 * WINDOW


def topics(prefix: str, count: int, **settings: Any) -> dict[str, Any]:
    return {f"s{number}": {"topic": f"{prefix}/{count}/{number}", **settings} for number in range(count)}


def _traffic(streams: dict[str, Any], first: int, count: int, per_message: int) -> bytes:
    """The streams take turns, a message each."""
    shape = count // per_message, len(streams), per_message
    template = b"\n".join([b"%.3f"] * per_message)
    return b"".join(
        packet(stream["topic"], template % tuple(values))
        for turn in np.random.default_rng(first).normal(20, 1, shape).tolist()
        for stream, values in zip(streams.values(), turn, strict=True)
    )


def feed(stage: Stage, ours: Running, streams: dict[str, Any], first: int, stop: int) -> None:
    """Bring each stream to sample `stop`, an interval a message, never so fast that a flood is dropped."""
    step = 5 * WINDOW
    for start in range(first, stop, step):
        stage.publish(_traffic(streams, start, min(step, stop - start), WINDOW))
        ours.listener.wait_until_scored(list(streams), min(start + step, stop))


def linear(stage: Stage) -> Iterator[Row]:
    """Processor time per sample, a sample a message, the same total spread over ten times the streams."""
    few, many = topics("linear", FEW), topics("linear", 10 * FEW)
    with stage.agent(few) as small, stage.agent(many) as large:
        sides = (small, few, list[float]()), (large, many, list[float]())
        for ours, streams, _ in sides:
            feed(stage, ours, streams, 0, LEARNED)
        for number in range(ROUNDS):
            for ours, streams, costs in sides:
                each, began = ROUND_SAMPLES // len(streams), cpu_seconds(ours.pid)
                for first in range(LEARNED + number * each, LEARNED + (number + 1) * each, WINDOW):
                    stage.publish(_traffic(streams, first, WINDOW, 1))
                    ours.listener.wait_until_scored(list(streams), first + WINDOW)
                costs.append(1e6 * (cpu_seconds(ours.pid) - began) / ROUND_SAMPLES)
    (_, _, a), (_, _, b) = sides
    ratio = 10 * median(y / x for x, y in zip(a, b, strict=True))
    ours_text, peer = f"{10 * FEW} streams: {median(b):.1f} µs a sample", f"{FEW}: {median(a):.1f} µs"
    yield Row("Cost at ten times the streams", ours_text, peer, f"{ratio:.1f}×", "linear")


def stall(stage: Stage) -> Iterator[Row]:
    """200 streams under the paper's rule all get the sample at which they choose ψ, in one burst.

    Until the last is done, a bystander is sent one interval after another, and `status` is asked, which
    only the loop answers. The result is the longest wait for either.
    """
    choosers = topics("stall", CHOOSERS, detector={"rule": "paper"})
    bystander = {"bystander": {"topic": "stall/bystander"}}
    with stage.agent(choosers | bystander) as ours:
        heard, sent = ours.listener, LEARNED
        feed(stage, ours, bystander, 0, sent)
        feed(stage, ours, choosers, 0, CHOOSES_AT - WINDOW)
        stage.publish(_traffic(choosers, 1, WINDOW - 1, WINDOW - 1))
        time.sleep(2)
        stage.publish(_traffic(choosers, 2, 1, 1))
        began, scores, answers = time.perf_counter(), [], []
        while not scores or any(heard.stop[name] < CHOOSES_AT for name in choosers):
            asked = time.perf_counter()
            feed(stage, ours, bystander, sent, sent := sent + WINDOW)
            scores.append(time.perf_counter() - asked)
            asked = time.perf_counter()
            status_socket.ask(ours.agent.state_dir)
            answers.append(time.perf_counter() - asked)
        total = max(heard.scored_at[name] for name in choosers) - began
    result = f"another stream {1000 * max(scores):.0f} ms, the loop {1000 * max(answers):.0f} ms"
    measure = f"Longest wait while {CHOOSERS} streams choose ψ"
    yield Row(measure, f"all choose in {total:.1f} s", "", result, "no stall")
