"""Real parts to test against: a broker, the agent as a process, an MQTT client, a serial device.

`tests/conftest.py` offers each as a fixture that cleans up after itself.
"""

from tests.rig.broker import Broker
from tests.rig.client import Message, Subscriber
from tests.rig.process import Agent, run_command
from tests.rig.terminal import Terminal
from tests.rig.waiting import wait_for

__all__ = ["Agent", "Broker", "Message", "Subscriber", "Terminal", "run_command", "wait_for"]
