"""The simulated house, which the demo shows and the benchmark measures."""

import pytest

from agent.config import load
from agent.discovery.house import House
from agent.tools.demo.house import FAULTS, SimulatedHouse
from agent.tools.demo.life import HOUR

START = 1_767_571_200


def test_its_messages_depend_on_the_seed_and_not_on_how_time_is_cut():
    whole = list(SimulatedHouse(START).until(START + HOUR))
    house = SimulatedHouse(START)
    assert [*house.until(START + 1000), *house.until(START + HOUR)] == whole
    assert whole == sorted(whole, key=lambda message: message.time)
    assert list(SimulatedHouse(START, seed=1).until(START + HOUR)) != whole


def test_discovery_reads_every_device_and_watches_all_but_the_lamps(tmp_path):
    (file := tmp_path / "config.yaml").write_text("discover: true\n")
    simulated, found = SimulatedHouse(START), House(load(file))
    for message in simulated.until(START + 1):
        found.hear(message.topic, message.payload)
    names = {device.name for device in simulated.devices}
    assert len(names) == 40
    assert found.streams.keys() == {name for name in names if not name.endswith(("lamp", "light"))}
    assert not found.unreadable
    assert not found.announcements.skipped


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_changes_only_what_comes_after_it(fault):
    healthy, faulty = SimulatedHouse(START), SimulatedHouse(START, faults={fault: START + HOUR})
    assert list(faulty.until(START + HOUR)) == list(healthy.until(START + HOUR))
    assert list(faulty.until(START + 4 * HOUR)) != list(healthy.until(START + 4 * HOUR))
