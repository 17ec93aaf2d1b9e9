"""The real Home Assistant, mosquitto and an agent, with the automations of docs/home-assistant.md.

Not collected by pytest: run scripts/test-home-assistant.
"""

import asyncio
import contextlib
import logging
import tempfile
from pathlib import Path

from agent.tools.demo.broker import reserved_port
from tests.rig import Agent, Broker, Subscriber, Terminal, manual, pump, wait_for
from tests.rig.crashes import raised, swings
from tests.rig.readings import WINDOW, steady, with_step

ALERT, SCORE, STATE = "event.shed_pump_alert", "sensor.shed_pump_score", "sensor.shed_pump_state"
PROBLEM, PROBLEMS = "binary_sensor.shed_pump_problem", "sensor.shed_problems"
LEAK, WET = {"fields": {"water_leak": {"above": 0}}}, {"water_leak": True}
CROWD = 150  # more than are announced in one go
ODD_NAMES = ["a.b", "a b", "küche", "冷蔵庫", "{{ 1 }}"]
BACKLOG = 8
LOSSES = "The connection was lost", "Connection reset by peer"  # its words for a broker that stops


class Complaints(logging.Handler):
    def __init__(self):
        super().__init__(logging.WARNING)
        self.lines = []

    def emit(self, record):
        if any(
            part in record.name for part in ("mqtt", "template", "automation", "sensor", "event", "entity")
        ):
            self.lines.append(self.format(record))


async def start_home_assistant(folder, broker, phones):
    from homeassistant import bootstrap, core, loader

    (folder / "configuration.yaml").write_text("{}")
    hass = core.HomeAssistant(str(folder))
    hass.config.skip_pip = True
    loader.async_setup(hass)
    automations = []
    for name, trigger in (("entity", "state"), ("topic", "mqtt")):
        automations.append(manual.automation(trigger, name))
        hass.services.async_register(
            "notify", name, lambda call: phones[call.service].append(call.data["message"])
        )
    automations[0]["triggers"][0]["entity_id"].append("event.shed_leak_cellar_alert")
    await set_up(hass, bootstrap, broker, automations)
    return hass


async def set_up(hass, bootstrap, broker, automations):
    from homeassistant import auth, config_entries
    from homeassistant.setup import async_setup_component

    hass.config_entries = config_entries.ConfigEntries(hass, {})
    await bootstrap.async_load_base_functionality(hass)
    hass.auth = await auth.auth_manager_from_config(hass, [], [])
    hass.config.components |= {"http", "file_upload", "websocket_api"}  # so that no web server is started
    assert await async_setup_component(hass, "homeassistant", {})
    form = await hass.config_entries.flow.async_init("mqtt", context={"source": "user"})
    await hass.config_entries.flow.async_configure(
        form["flow_id"], {"broker": broker.host, "port": broker.port}
    )
    assert await async_setup_component(hass, "automation", {"automation": automations})
    await hass.async_start()


def check(hass, broker, agent, terminal, phones, cleanup):
    from homeassistant.helpers import device_registry

    def state(entity):
        return getattr(hass.states.get(entity), "state", None)

    def expect(what, condition):
        wait_for(condition, lambda: f"{what}\n{phones}\n{hass.states.all()[:20]}\n{agent.log[-2000:]}")
        print("ok:", what, flush=True)

    def counts():
        entities = hass.states.entity_ids("event") + hass.states.entity_ids("sensor")
        return len(entities), len(device_registry.async_get(hass).devices)

    def has(streams):
        """The agent itself is a device with one entity."""
        return counts() == (3 * streams + 1, streams + 1)

    def reload(**change):
        agent.config |= change
        agent.reload()

    agent.start()
    expect("each stream is a device with three entities", lambda: has(1 + len(ODD_NAMES)))
    expect("a new stream is learning", lambda: state(STATE) == "learning")
    device = Subscriber(broker)
    cleanup.callback(device.close)
    device.publish(pump.TOPIC, *with_step())
    alert = device.wait_for(pump.ALERT)
    summary, last = alert["summary"], pump.wait_until_scored(device, len(with_step()))
    expect("both automations send it", lambda: phones == {"entity": [summary], "topic": [f"shed {summary}"]})
    attributes = hass.states.get(ALERT).attributes
    assert (attributes["event_type"], attributes["fields"]) == ("change", alert["fields"])
    expect("the score follows", lambda: state(SCORE) == str(last["score"]) and state(STATE) == "watching")
    assert hass.states.get(SCORE).attributes["threshold"] == last["threshold"]

    device.publish(pump.ALERT, alert)
    expect("a duplicate arrives", lambda: len(phones["topic"]) == 2)
    streams = agent.config["streams"] = {"pump": pump.stream() | {"silent_after": "never"}}
    agent.kill()
    expect("a dead agent is unavailable", lambda: {*map(state, (ALERT, SCORE, STATE))} == {"unavailable"})
    agent.start()
    expect("it comes back with its last alert", lambda: state(ALERT) not in ("unavailable", "unknown"))
    expect("streams deleted meanwhile are removed", lambda: has(1))

    device.forget()
    watcher = Subscriber(broker, "homeassistant/#")
    cleanup.callback(watcher.close)
    watcher.wait_for("homeassistant/event/#")
    watcher.forget()
    (entry,) = hass.config_entries.async_entries("mqtt")
    asyncio.run_coroutine_threadsafe(hass.config_entries.async_reload(entry.entry_id), hass.loop).result()
    expect("its own birth message is answered", lambda: watcher.messages("homeassistant/event/#"))
    expect("the entities are back", lambda: state(STATE) == "watching" and state(ALERT) != "unavailable")

    # Alerts that are raised while the agent cannot reach the broker.
    streams["pump"] = {"serial": terminal.path, "silent_after": "1s"}
    with reserved_port() as port:
        reload(mqtt={"host": broker.host, "port": port})
        agent.wait_for_log("alert: pump: no readings")
        agent.config["streams"]["pump"]["silent_after"] = "never"
        reload()
        terminal.write("1.5\n" * 3)
        agent.wait_for_log("alert: pump: readings are back")
        reload(mqtt=broker.address)
    expect("alerts from the outbox get through", lambda: "readings are back" in phones["entity"][-1])
    assert phones["entity"][:-1] == [summary, "pump: no readings for 1 s"], phones
    print("ok: neither the duplicate nor a return from unavailable was sent")

    # After a restart of the broker, the agent is back some seconds before Home Assistant.
    streams["pump"] = pump.stream(terminal) | {"silent_after": "never"}
    reload()
    expect("new fields are learned afresh", lambda: state(STATE) == "learning")
    earlier = len(raised(agent))
    broker.stop()
    expect("the broker is missed", lambda: state(ALERT) == "unavailable")
    for messages in phones.values():
        messages.clear()
    terminal.write_lines(swings(BACKLOG))
    agent.wait_for_log("alert: ", earlier + BACKLOG)
    broker.start()
    expect("Home Assistant is back", lambda: state(ALERT) != "unavailable")
    expect("the backlog arrives", lambda: min(map(len, phones.values())) >= BACKLOG)
    terminal.write_lines(steady(15 * WINDOW, 500))  # One more alert, which any repeat would be ahead of.
    expect("a later alert arrives", lambda: all("to 500" in each[-1] for each in phones.values()))
    summaries = raised(agent)[earlier:]
    assert len(summaries) == BACKLOG + 1, summaries
    assert phones == {"entity": summaries, "topic": [f"shed {each}" for each in summaries]}, phones
    print(
        f"ok: each automation sent the {BACKLOG} alerts that waited over a broker restart, once and in order"
    )

    def press(button):
        entity = f"button.shed_pump_{button}"
        expect(f"there is {entity}", lambda: state(entity) not in (None, "unavailable"))
        hass.services.call("button", "press", {"entity_id": entity}, blocking=True)

    def kind():
        return hass.states.get(ALERT).attributes.get("event_type")

    reload(commands=True)
    for button, said in (
        ("that_was_fine", ""),
        ("mute_for_2_hours", "muted for 2h"),
        ("unmute", "no longer"),
    ):
        answers = agent.log.count("answer: ")
        press(button)
        agent.wait_for_log("answer: ", answers + 1)
        assert said in agent.log.rpartition("answer: ")[2]
    press("send_a_test_alert")
    expect("the test alert reaches the phone", lambda: kind() == "test" and "test" in phones["entity"][-1])
    streams["pump"]["fields"] = {"current": {}, "pressure": {"above": 600}}
    reload()
    expect("a limit brings a problem sensor", lambda: state(PROBLEM) == "off")
    terminal.write_lines(steady(3, 700))
    expect("a broken limit is a problem", lambda: state(PROBLEM) == "on" and kind() == "limit")

    def listed():
        return [each["streams"] for each in hass.states.get(PROBLEMS).attributes["problems"]]

    expect("the agent lists it", lambda: state(PROBLEMS) == "1" and listed() == [["pump"]])

    def has_alerted(stream):
        entity = hass.states.get(f"event.shed_{stream}_alert")
        return entity and entity.attributes.get("event_type") == "limit"

    def expect_first_alert(what, stream):
        expect(what, lambda: has_alerted(stream))

    streams["leak"] = {"topic": "leak/+", "max_streams": 2 * CROWD} | LEAK
    streams["radio"] = {"topic": "radio", "split_by": "id"} | LEAK
    streams["bath"] = {"topic": "bath/dry"}
    reload()
    expect("a reload adds a stream", lambda: state("sensor.shed_bath_state") == "learning")
    device.publish("leak/cellar", WET)
    expect_first_alert("a new device's first alert arrives, under a wildcard", "leak_cellar")
    expect("and its automation sends it", lambda: "leak.cellar" in phones["entity"][-1])
    device.publish("radio", WET | {"id": 67})
    expect_first_alert("and under split_by", "radio_67")
    for name, what in (("sink", "a stream"), ("bath", "a first limit")):
        device.publish(name, WET, retain=True)
        streams[name] = {"topic": name} | LEAK
        reload()
        expect_first_alert(f"so does that of {what} that a reload adds", name)
    for number in range(CROWD):
        device.publish(f"leak/{number}", WET)
    entities = [f"leak_{number}" for number in range(CROWD)]
    expect(f"and those of {CROWD} devices that come at once", lambda: all(map(has_alerted, entities)))

    reload(home_assistant=False)
    expect("turning the key off removes everything", lambda: counts() == (0, 0))


async def main():
    logging.basicConfig(level=logging.WARNING)
    logging.root.addHandler(complaints := Complaints())
    with contextlib.ExitStack() as cleanup:
        folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
        cleanup.callback((broker := Broker(folder / "broker")).close)
        cleanup.callback((terminal := Terminal(folder / "tty").plug()).unplug)
        streams = {"pump": pump.stream() | {"silent_after": "never"}}
        streams |= {name: {"topic": "unused"} for name in ODD_NAMES}
        agent = Agent(folder / "agent", {"mqtt": broker.address, "home_assistant": True, "streams": streams})
        cleanup.callback(agent.kill)
        phones = {"entity": [], "topic": []}
        hass = await start_home_assistant(folder, broker.start(), phones)
        try:
            await asyncio.to_thread(check, hass, broker, agent, terminal, phones, cleanup)
        finally:
            await hass.async_stop(force=True)
    unexpected = [line for line in complaints.lines if not any(loss in line for loss in LOSSES)]
    assert not unexpected, unexpected
    print("ok: Home Assistant logged no complaint but the broker's restart")


if __name__ == "__main__":
    asyncio.run(main())
