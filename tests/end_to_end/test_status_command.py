"""`status` tells what the running agent is doing, with or without a broker."""

import json

from tests.rig import pump, run_command, wait_for
from tests.rig.crashes import raised
from tests.rig.readings import LENGTH, WINDOW, steady, with_step


def status(agent, *flags):
    result = run_command("status", "-c", agent.config_path, *flags)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout) if flags else result.stdout


def test_it_shows_each_stream_and_the_outbox_while_the_broker_is_away(
    make_broker, make_terminal, start_agent
):
    old, new = make_terminal().plug(), make_terminal().plug()
    streams = {"pump": pump.stream(old), "fan": pump.stream(new), "boiler": pump.stream()}
    agent = start_agent(make_broker(), streams=streams)
    agent.wait_for_log(": reading", 2)
    old.write_lines([*with_step(), '{"current": 3.2,,}', '{"voltage": 230}'])
    new.write_lines(steady(3 * WINDOW))

    def settled():
        streams = status(agent, "--json")["streams"]
        return streams["pump"]["rejected"] == 2 and streams["fan"]["samples"] == 3 * WINDOW

    wait_for(settled, "the agent to take it all")
    report = status(agent, "--json")
    assert (report["name"], report["online"], report["outbox"]) == ("shed", False, len(raised(agent)))
    watching, learning, away = (report["streams"][name] for name in streams)
    assert (watching["state"], watching["progress"], watching["samples"]) == ("watching", 1, LENGTH)
    assert watching["rate"] > 0
    assert watching["last_alert"]["summary"] == raised(agent)[-1]
    assert (learning["state"], learning["last_alert"]) == ("learning", None)
    assert 0 < learning["progress"] < 1
    assert (away["state"], away["rate"]) == ("disconnected", 0)

    rows = {line.split()[0]: line for line in status(agent).splitlines() if line}
    assert f"{report['outbox']} waiting" in rows["outbox"]
    assert all(word in rows["pump"] for word in ("watching", "100%", str(LENGTH), "pressure fell"))
    assert "learning" in rows["fan"]


def test_it_finds_the_agent_of_its_config_and_no_killed_one(broker, start_agent):
    shed, barn = (start_agent(broker, name=name, streams={"a": pump.stream()}) for name in ("shed", "barn"))
    for agent in (shed, barn):
        agent.wait_for_log(": online")
        report = status(agent, "--json")
        assert (report["name"], report["online"], report["outbox"]) == (agent.config["name"], True, 0)

    shed.kill()
    result = run_command("status", "-c", shed.config_path)
    assert (result.returncode, result.stdout) == (1, "")
    assert "not running" in result.stderr
    assert "Traceback" not in result.stderr
