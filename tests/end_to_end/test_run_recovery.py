"""The agent outlasts a broker or a port that is missing, goes away, or refuses it."""

import socket
import threading

from tests.rig import pump
from tests.rig.pump import ALERT, HEALTH, STATUS, TOPIC
from tests.rig.readings import LENGTH, STEP_AT, covers, steady, with_step
from tests.rig.waiting import PATIENCE


def test_a_broker_that_is_down_at_the_start_is_picked_up(make_broker, subscribe, terminal, start_agent):
    broker = make_broker()
    agent = start_agent(broker, streams={"pump": pump.stream(terminal)})
    agent.wait_for_log("pump: reading")
    agent.wait_for_log("refused")
    terminal.write_lines(with_step()[:STEP_AT])

    subscriber = subscribe(broker.start())
    pump.wait_until_ready(subscriber)
    terminal.write_lines(with_step()[STEP_AT:])
    subscriber.wait_for(ALERT, covers)
    subscriber.wait_for(HEALTH, lambda health: health["samples"] == LENGTH)


def test_an_absent_port_is_picked_up_and_holds_up_no_other_stream(
    broker, subscriber, make_terminal, start_agent
):
    terminal = make_terminal()
    agent = start_agent(broker, streams={"pump": pump.stream(terminal), "other": pump.stream()})
    assert subscriber.wait_for(HEALTH)["state"] == "disconnected"
    agent.wait_for_log(terminal.path)
    pump.wait_until_ready(subscriber, "other")
    subscriber.publish(TOPIC, *with_step())
    subscriber.wait_for("icid/shed/other/alert", covers)

    terminal.plug()
    pump.wait_until_ready(subscriber)
    terminal.write_lines(with_step())
    subscriber.wait_for(ALERT, covers)


def test_a_replugged_port_goes_on_with_what_was_learned(broker, subscriber, terminal, start_agent):
    start_agent(broker, streams={"pump": pump.stream(terminal)})
    pump.wait_until_ready(subscriber)
    terminal.write_lines(with_step()[:STEP_AT])
    terminal.write('{"current": 3.')
    subscriber.wait_for(HEALTH, lambda health: health["samples"] == STEP_AT)

    subscriber.forget()
    terminal.unplug()
    subscriber.wait_for(HEALTH, lambda health: health["state"] == "disconnected")
    subscriber.forget()
    terminal.plug()
    subscriber.wait_for(HEALTH, lambda health: health["state"] == "watching")
    terminal.write_lines(with_step()[STEP_AT:])
    subscriber.wait_for(ALERT, covers)
    subscriber.wait_for(HEALTH, lambda health: health["samples"] == LENGTH)


def test_it_subscribes_and_announces_itself_again_after_every_reconnect(broker, subscribe, start_agent):
    start_agent(broker, streams={"pump": pump.stream()})
    for total in (10, 20, 30):
        if total > 10:
            broker.restart()  # It forgets every subscription and retained message.
        subscriber = subscribe(broker)
        pump.wait_until_ready(subscriber)
        subscriber.publish(TOPIC, *steady(10, seed=total))
        subscriber.wait_for(HEALTH, lambda health, total=total: health["samples"] == total)
        subscriber.close()


def test_a_refused_login_is_logged_with_its_reason_and_tried_again(make_broker, subscribe, start_agent):
    broker = make_broker(users={"shed": "the old one"}).start()
    login = {"username": "shed", "password": "the new one"}
    agent = start_agent(broker, mqtt=login, streams={"pump": pump.stream()})
    agent.wait_for_log("ot authorized")

    broker.users = {"shed": "the new one"}
    broker.restart()
    subscribe(broker, login=("shed", "the new one")).wait_for(STATUS, lambda status: status == "online")
    assert "the new one" not in agent.log


def _refuse_subscriptions(server):
    """Just enough of MQTT 3.1.1. Under an access list, mosquitto grants a subscription and sends nothing."""
    with server.accept()[0] as connection, connection.makefile("rb") as incoming:
        while header := incoming.read(1):
            length = 0
            for shift in range(0, 28, 7):
                byte = incoming.read(1)[0]
                length |= (byte & 127) << shift
                if byte < 128:
                    break
            body = incoming.read(length)
            if header == b"\x10":  # CONNECT
                connection.sendall(b"\x20\x02\x00\x00")
            elif header == b"\x82":  # SUBSCRIBE
                connection.sendall(b"\x90\x03" + body[:2] + b"\x80")


def test_a_refused_subscription_is_logged_with_its_topic(make_broker, start_agent):
    broker = make_broker()
    with socket.create_server((broker.host, broker.port)) as server:
        server.settimeout(PATIENCE)
        threading.Thread(target=_refuse_subscriptions, args=[server], daemon=True).start()
        agent = start_agent(broker, streams={"pump": pump.stream()})
        agent.wait_for_log("refused")
    assert any("refused" in line and TOPIC in line for line in agent.log.splitlines())
