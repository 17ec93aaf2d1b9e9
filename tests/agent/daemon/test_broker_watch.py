from agent.config import Config, SerialSettings, StreamSettings
from agent.daemon.outputs import BrokerWatch


def told(settings, away):
    watch, config = BrokerWatch(), Config(streams={"s": settings})
    alerts = (watch.look(config, minute not in away, 60.0 * minute, 1.8e9) for minute in range(200))
    return [(alert.kind, alert.now / 60) for alert in alerts if alert]


def test_a_long_outage_is_told_once_and_a_short_one_not_at_all():
    away = {*range(5, 15), *range(20, 100)}
    assert told(StreamSettings(topic="t"), away) == [("silent", 35), ("resumed", 100)]
    assert told(StreamSettings(serial=SerialSettings(port="/dev/null")), away) == []
