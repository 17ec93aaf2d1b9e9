import pytest

from tests.rig.wired import Wired
from tests.rig.zigbee import BRIDGE, announcements


class Home(Wired):
    def add(self, name, *keys, **more):
        for topic, payload in announcements(name, *keys, **more).items():
            self.publish(topic, payload, retained=True)
        return self

    def remove(self, name, *keys, **more):
        for topic in announcements(name, *keys, **more):
            self.publish(topic, "")
        return self

    def tell(self, name, after=2.0, **values):
        return self.send(f"zigbee2mqtt/{name}", after, **values)

    def bridge(self, state):
        return self.publish(BRIDGE, {"state": state})

    def available(self, name, state):
        return self.publish(f"zigbee2mqtt/{name}/availability", {"state": state})


@pytest.fixture
def home(tmp_path, monkeypatch):
    return lambda **config: Home(tmp_path, monkeypatch, **{"discover": True} | config)
