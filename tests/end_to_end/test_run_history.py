"""The running agent keeps a history, which the commands read with it or without it."""

import json

from agent.store.history import reader
from tests.rig import pump, run_command, wait_for
from tests.rig.readings import LENGTH, steady, with_step


def test_an_alert_that_was_sent_is_in_the_history_after_a_kill(broker, terminal, start_agent):
    agent = start_agent(broker, streams={"pump": pump.stream(terminal)})
    agent.wait_for_log(": reading")
    terminal.write_lines(with_step())
    agent.wait_for_log("alert: ")
    agent.kill()
    lines = run_command("alerts", "--json", "--since", "1h", "-c", agent.config_path).stdout.splitlines()
    assert json.loads(lines[0])["summary"] in agent.log


def test_a_reload_turns_it_on_and_a_stop_writes_the_last_batch(broker, terminal, start_agent):
    agent = start_agent(broker, history=False, streams={"pump": pump.stream(terminal)})
    agent.wait_for_log(": reading")
    assert not (agent.state_dir / "history").exists()
    agent.config["history"] = True
    agent.reload()
    agent.wait_for_log("reloaded")
    terminal.write_lines(steady(LENGTH))

    def samples():
        report = json.loads(run_command("status", "--json", "-c", agent.config_path).stdout)
        return report["streams"]["pump"]["samples"]

    wait_for(lambda: samples() == LENGTH, "the agent to take it all")
    assert agent.stop() == 0
    assert sum(point.count for point in reader.finest(agent.state_dir, "pump", "current")) == LENGTH
