"""Bursts, which the daemon reads and answers many packets at a time."""

import random
import signal
import subprocess
import sys

import pytest

from tests.rig.broker import require_program
from tests.rig.process import environment

DETECTOR = {"window": 500, "partitions": 10}


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
@pytest.mark.parametrize(("qos", "count"), [(0, 40_000), (1, 3000)])
def test_a_burst_is_scored_whole_and_once(protocol, qos, count, mosquitto, subscribe, start_agent):
    """At QoS 0 it is more than the inbox holds. At QoS 1, what is not acknowledged would come again."""
    client, rng = subscribe(mosquitto), random.Random(0)
    streams = {"pump": {"topic": "pump", "detector": DETECTOR}}
    agent = start_agent(mosquitto, mqtt=mosquitto.address | {"protocol": protocol}, streams=streams)
    client.wait_for("icid/shed/status", lambda status: status == "online")
    padding = [" " * (20_000 if n % 1000 == 0 else rng.choice([0, 200])) for n in range(count)]
    lines = "".join(f'{{"a": {rng.random():.3f}{spaces}}}\n' for spaces in padding)
    command = [require_program("mosquitto_pub"), "-h", mosquitto.host, "-p", str(mosquitto.port)]
    agent.send_signal(signal.SIGSTOP)  # so that all of it waits at the broker
    subprocess.run([*command, "-t", "pump", "-q", str(qos), "-l"], input=lines, text=True, check=True)
    agent.send_signal(signal.SIGCONT)
    client.wait_for("icid/shed/pump/score", lambda score: score["stop"] == count)
    assert agent.stop() == 0

    agent.start().wait_for_log(": online", 2)
    client.publish("pump", "not a reading")
    health = client.wait_for("icid/shed/pump/health", lambda health: health["rejected"])
    assert (health["samples"], health["dropped"]) == (count, 0)


def test_the_daemon_loads_without_numpy_and_then_keeps_blas_to_one_thread():
    program = """
import os, sys
from agent import cli
from agent.daemon import service
assert "numpy" not in sys.modules
cli.main(["run", "-c", "absent.yaml"])
import numpy
numpy.ones((500, 500)) @ numpy.ones((500, 500))
print(len(os.listdir("/proc/self/task")))
"""
    env = environment({"OPENBLAS_NUM_THREADS": "4", "OMP_NUM_THREADS": "4"})
    assert subprocess.check_output([sys.executable, "-c", program], env=env, text=True) == "1\n"
