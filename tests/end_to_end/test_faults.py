"""The agent meets ports that it cannot have, a bad network, a twin, a wrong clock and its own bugs.

Unplugged ports and restarted brokers are in test_run_recovery.py.
"""

import os
import time

import pytest
import serial

from tests.rig import Agent, pump, wait_for
from tests.rig.faults import as_ordinary_user, frozen, patched
from tests.rig.pump import ALERT, HEALTH, STATUS, TOPIC
from tests.rig.readings import LENGTH, STEP_AT, covers, steady, with_step
from tests.rig.waiting import PATIENCE

DAY = 86400


def test_a_port_held_by_another_program_is_named_and_taken_once_free(
    broker, subscriber, terminal, start_agent
):
    with serial.Serial(terminal.path, exclusive=True):
        agent = start_agent(broker, streams={"pump": pump.stream(terminal)})
        agent.wait_for_log(f"{terminal.path}: cannot open: another program")
    pump.wait_until_ready(subscriber)
    terminal.write_lines(with_step())
    subscriber.wait_for(ALERT, covers)


def test_a_port_without_permission_names_the_dialout_group(broker, subscriber, terminal, tmp_path, request):
    os.chmod(terminal.path, 0)
    agent = Agent(tmp_path / "agent", {"mqtt": broker.address, "streams": {"pump": pump.stream(terminal)}})
    request.addfinalizer(agent.kill)
    agent.start(preexec_fn=as_ordinary_user).wait_for_log("dialout")
    os.chmod(terminal.path, 0o600)
    agent.wait_for_log("pump: reading")


def test_halves_of_two_lines_are_not_joined_across_an_unplugging(broker, subscriber, terminal, start_agent):
    stream = {"serial": {"port": terminal.path}, "fields": {"value": {"valid": [0, 10]}}}
    agent = start_agent(broker, streams={"pump": stream})
    pump.wait_until_ready(subscriber)
    terminal.write("2.5\n" * 40 + "99")
    subscriber.wait_for(HEALTH, lambda health: health["samples"] >= 39)
    terminal.unplug()
    agent.wait_for_log("lost the port")
    terminal.plug()
    agent.wait_for_log("pump: reading", 2)
    terminal.write("2.5\n" * 40)  # joined, the first would be 992.5, which is not valid
    assert subscriber.wait_for(HEALTH, lambda health: health["samples"] >= 78)["rejected"] == 0


def test_a_broker_that_goes_silent_is_given_up_and_gets_the_alert_later(
    mosquitto, subscribe, terminal, start_agent
):
    subscriber = subscribe(mosquitto)
    agent = start_agent(mosquitto, mqtt={"keepalive": 1}, streams={"pump": pump.stream(terminal)})
    pump.wait_until_ready(subscriber)
    with frozen(mosquitto):
        terminal.write_lines(with_step())
        agent.wait_for_log("alert: ")
        agent.wait_for_log("trying again")
    agent.wait_for_log(": online", 2)
    subscriber.wait_for(ALERT, covers)


def test_a_host_name_that_does_not_resolve_at_boot_is_tried_again(
    broker, subscriber, terminal, start_agent, tmp_path
):
    network = tmp_path / "network is up"
    resolver = f"""
        import os, socket
        real = socket.getaddrinfo
        def getaddrinfo(host, *rest, **options):
            if not os.path.exists({str(network)!r}):
                raise socket.gaierror(socket.EAI_AGAIN, "Temporary failure in name resolution")
            return real({broker.host!r}, *rest, **options)
        socket.getaddrinfo = getaddrinfo
    """
    env, streams = patched(tmp_path / "patch", resolver), {"pump": pump.stream(terminal)}
    agent = start_agent(broker, env=env, mqtt={"host": "localhost"}, streams=streams)
    agent.wait_for_log("cannot resolve")
    agent.wait_for_log("pump: reading")
    terminal.write_lines(with_step())
    agent.wait_for_log("alert: ")
    network.touch()
    subscriber.wait_for(ALERT, covers)


def test_a_second_agent_on_one_state_folder_is_refused(broker, subscriber, start_agent, tmp_path):
    first = start_agent(broker, streams={"pump": pump.stream()})
    pump.wait_until_ready(subscriber)
    (tmp_path / "link").symlink_to(first.state_dir)
    second = start_agent(broker, name="barn", state_dir=str(tmp_path / "link"), streams={"a": pump.stream()})
    assert second.process.wait(PATIENCE) == 1
    assert "another agent" in second.log
    assert "Traceback" not in second.log
    subscriber.publish(TOPIC, *with_step())
    subscriber.wait_for(ALERT, covers)
    assert subscriber.messages("icid/barn/#") == []


def test_two_agents_with_one_name_say_so(mosquitto, start_agent):
    twins = [start_agent(mosquitto, streams={"pump": pump.stream()}) for _ in range(2)]
    for agent in twins:
        agent.wait_for_log("another agent")


def test_a_restarted_agent_does_not_take_itself_for_another(broker, subscriber, start_agent):
    agent = start_agent(broker, streams={"pump": pump.stream()})
    subscriber.wait_for("icid/shed/info")
    agent.kill()
    agent.start().wait_for_log(": online", 2)
    subscriber.publish(TOPIC, *with_step())
    subscriber.wait_for(ALERT, covers)
    assert "another agent" not in agent.log


def test_an_exception_in_one_stream_stops_no_other(broker, subscriber, start_agent, tmp_path):
    bug = """
        from agent.streams.stream import Stream
        real = Stream._take
        Stream._take = lambda self, *rest: 1 / 0 if self.name == "broken" else real(self, *rest)
    """
    streams = {"broken": pump.stream(), "pump": pump.stream()}
    agent = start_agent(broker, env=patched(tmp_path / "patch", bug), streams=streams)
    pump.wait_until_ready(subscriber, *streams)
    subscriber.publish(TOPIC, *with_step())
    subscriber.wait_for(ALERT, covers)
    subscriber.wait_for("icid/shed/broken/health", lambda health: health["rejected"] == LENGTH)
    assert 1 <= agent.log.count("ZeroDivisionError") <= 3


def test_an_exception_in_a_paho_callback_is_logged_and_outlived(broker, subscriber, start_agent, tmp_path):
    # Every time: a persistent session brings the message back until it is acknowledged.
    bug = """
        from agent.inputs.inbox import Inbox
        real = Inbox.put_message
        Inbox.put_message = lambda self, *message: 1 / 0 if b"poison" in message else real(self, *message)
    """
    agent = start_agent(broker, env=patched(tmp_path / "patch", bug), streams={"pump": pump.stream()})
    pump.wait_until_ready(subscriber)
    subscriber.publish(TOPIC, *with_step()[:STEP_AT], "poison", *with_step()[STEP_AT:])
    agent.wait_for_log("ZeroDivisionError")
    subscriber.wait_for(ALERT, covers)


@pytest.mark.parametrize("method", ["put_message", "put_chunk"], ids=["broker", "port"])
def test_a_dead_thread_ends_the_agent(method, broker, subscriber, terminal, start_agent, tmp_path):
    bug = f"""
        import sys
        from agent.inputs.inbox import Inbox
        real = Inbox.{method}
        # Ends the calling thread, and without a word.
        Inbox.{method} = lambda self, *input: sys.exit() if b"pressure" in input[1] else real(self, *input)
    """
    streams = {"pump": pump.stream(), "port": pump.stream(terminal)}
    agent = start_agent(broker, env=patched(tmp_path / "patch", bug), streams=streams)
    pump.wait_until_ready(subscriber, *streams)
    subscriber.publish(TOPIC, *steady(1))
    terminal.write_lines(steady(1))
    assert agent.process.wait(PATIENCE) == 1
    assert "has died" in agent.log
    subscriber.wait_for(STATUS, lambda status: status == "offline")


def test_a_wall_clock_that_jumps_by_days_causes_no_alert_and_no_burst(
    broker, subscriber, start_agent, tmp_path
):
    offset, step = tmp_path / "offset", 0.1
    offset.touch()
    os.utime(offset, (10 * DAY, 10 * DAY))
    clock = f"""
        import os, time
        real = time.time
        time.time = lambda: real() + os.stat({str(offset)!r}).st_mtime - {10 * DAY}
    """
    stream = {"topic": TOPIC, "every": f"{step}s", "silent_after": "1h", "detector": {"window": 5}}
    agent = start_agent(broker, env=patched(tmp_path / "patch", clock), streams={"pump": stream})
    pump.wait_until_ready(subscriber)
    began, samples = time.monotonic(), 0
    subscriber.publish(TOPIC, "21.5")
    for days in (0, 3, -3):
        os.utime(offset, ((10 + days) * DAY,) * 2)
        subscriber.publish(TOPIC, "21.5")
        samples = subscriber.wait_for(HEALTH, lambda health, n=samples: health["samples"] > n)["samples"]
        assert samples <= (time.monotonic() - began) / step + 1
    assert agent.stop() == 0
    wait_for(lambda: "offline" in subscriber.values(STATUS), "its last words")
    assert subscriber.values(ALERT) == []
