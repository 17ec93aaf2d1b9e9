"""What the unit asks of systemd when memory runs out. scripts/test-unit tries it under a real one."""

import re

from tests.rig.process import ROOT

UNIT = (ROOT / "systemd" / "icid-agent.service").read_text()
SERVICE = UNIT.partition("\n[Service]\n")[2].partition("\n[")[0]


def values(key):
    return re.findall(rf"^{key}=(.*)", SERVICE, re.MULTILINE)


def test_the_service_outlives_a_sender_that_is_killed_for_memory():
    assert values("OOMPolicy") == ["continue"]


def test_an_agent_that_is_killed_for_memory_is_restarted():
    """The kernel sends SIGKILL, which is a failure unless the unit lists it."""
    assert values("Restart") == ["on-failure"]
    assert not re.search(r"KILL", " ".join(values("SuccessExitStatus") + values("RestartPreventExitStatus")))
