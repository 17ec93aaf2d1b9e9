"""The daemon on streams as they really are: wildcards, joins, shared topics, clocks, retained messages."""

from tests.rig import pump
from tests.rig.pump import ALERT, HEALTH, STATUS, TOPIC
from tests.rig.readings import LENGTH, WINDOW, covers, steady, with_step

DETECTOR = {"window": WINDOW}


def stream_names(subscriber):
    return {message.topic.split("/")[2] for message in subscriber.messages("icid/shed/+/health")}


def stop(agent, subscriber):
    """Until all that the agent had to say has been heard."""
    assert agent.stop() == 0
    subscriber.wait_for(STATUS, lambda status: status == "offline")


def test_a_wildcard_gives_each_sensor_a_stream_up_to_the_limit(broker, subscriber, start_agent):
    agent = start_agent(broker, detector=DETECTOR, streams={"z": {"topic": "z/#", "max_streams": 2}})
    subscriber.wait_for(STATUS, lambda status: status == "online")
    subscriber.publish("z/bridge/state", "online", {"linkquality": 80})  # nothing to watch: takes no place
    for topic in ("z/fridge", "z/cellar/pump", "z/third"):
        subscriber.publish(topic, *with_step()[:1])
    subscriber.publish("z/fridge", *steady(LENGTH - 1))
    subscriber.publish("z/cellar/pump", *with_step()[1:])

    assert subscriber.wait_for("icid/shed/z.cellar.pump/alert", covers)["stream"] == "z.cellar.pump"
    pump.wait_until_scored(subscriber, LENGTH, "z.fridge")
    agent.wait_for_log("max_streams is 2")
    stop(agent, subscriber)
    assert stream_names(subscriber) == {"z.fridge", "z.cellar.pump"}
    assert not any(map(covers, subscriber.values("icid/shed/z.fridge/alert")))


def test_the_agent_does_not_feed_on_its_own_output(broker, subscriber, start_agent):
    streams = {"all": {"topic": "#"}, "agents": {"topic": "icid/+/+/score"}}
    agent = start_agent(broker, detector=DETECTOR, streams=streams)
    subscriber.wait_for(STATUS, lambda status: status == "online")
    subscriber.publish(TOPIC, *with_step())
    pump.wait_until_scored(subscriber, LENGTH, "all.sensors.pump")
    subscriber.publish("last", "1.5")  # reaches the agent after its own scores do
    subscriber.wait_for("icid/shed/all.last/health")
    stop(agent, subscriber)
    assert stream_names(subscriber) == {"all.sensors.pump", "all.last"}


def test_joined_topics_go_on_when_one_of_them_stops(broker, subscriber, start_agent):
    topics = {"current": "esp/current/state", "pressure": "esp/pressure/state"}
    start_agent(broker, detector=DETECTOR, streams={"pump": {"topics": topics}})
    pump.wait_until_ready(subscriber)
    subscriber.publish(topics["current"], "3.2")
    subscriber.publish(topics["pressure"], *(str(reading["pressure"]) for reading in with_step()))

    assert subscriber.wait_for(ALERT, covers)["fields"][0]["name"] == "pressure"
    assert subscriber.wait_for(HEALTH, lambda health: health["fields"])["fields"] == ["current", "pressure"]


def test_select_gives_each_device_on_a_shared_topic_its_own_samples(broker, subscriber, start_agent):
    streams = {name: {"topic": TOPIC, "select": {"id": id}} for name, id in (("pump", 7), ("other", 70))}
    agent = start_agent(broker, detector=DETECTOR, streams=streams)
    pump.wait_until_ready(subscriber, *streams)
    pairs = zip(with_step(), steady(LENGTH, pressure=5.0), strict=True)
    subscriber.publish(TOPIC, *(each for a, b in pairs for each in (a | {"id": 7}, b | {"id": 70})))

    subscriber.wait_for(ALERT, covers)
    pump.wait_until_scored(subscriber, LENGTH, "other")
    stop(agent, subscriber)
    for name in streams:
        assert subscriber.values(f"icid/shed/{name}/score")[-1]["stop"] == LENGTH
    assert not any(map(covers, subscriber.values("icid/shed/other/alert")))


def test_a_clock_holds_one_report_but_does_not_hide_the_silence(broker, subscriber, start_agent):
    stream = {"topic": TOPIC, "every": "100ms", "silent_after": "1s", "detector": {"window": "2s"}}
    start_agent(broker, streams={"pump": stream})
    pump.wait_until_ready(subscriber)
    subscriber.publish(TOPIC, "21.5")

    alert = subscriber.wait_for(ALERT, lambda alert: alert["stop"]["sample"] > 0)
    assert (alert["kind"], alert["window"]) == ("silent", 20)
    assert 9 <= alert["stop"]["sample"] <= 11


def test_a_retained_reading_counts_once_however_often_the_agent_reconnects(
    broker, subscriber, subscribe, start_agent
):
    first, *rest = with_step()
    subscriber.publish(TOPIC, first, retain=True)
    agent = start_agent(broker, streams={"pump": pump.stream()})
    for _ in range(2):
        pump.wait_until_ready(subscriber)
        subscriber.forget()
        subscribe(broker, "unused", client_id="icid-shed").close()  # the broker drops the older client
    pump.wait_until_ready(subscriber)
    subscriber.publish(TOPIC, *rest, "not a reading")

    agent.wait_for_log("not a reading")
    assert subscriber.wait_for(HEALTH, lambda health: health["rejected"])["samples"] == LENGTH
