"""The shapes in `announced_cases.yaml`, and what comes of damaging them."""

import json
import math
import random
import re
from pathlib import Path

import pytest
import yaml

from agent.discovery.announcements import Announcements
from agent.discovery.entity import Payload, is_filter

PROJECTS = yaml.safe_load(Path(__file__).with_name("announced_cases.yaml").read_text(encoding="utf-8"))
CASES = {
    f"{name}: {title}": (project, shape)
    for name, project in PROJECTS.items()
    for title, shape in project["shapes"].items()
}


def messages(project, shape):
    body = project["common"] | shape["says"]
    if "config" in project:
        config = project["config"] | shape.get("config", {})
        root = f"tasmota/discovery/{config['mac']}"
        return [(f"{root}/config", config), (f"{root}/sensors", {"sn": body, "ver": 1})]
    platform = "binary_sensor" if shape.get("binary") else "sensor"
    return [(shape.get("topic", project["topic"]).format(platform=platform), body)]


def readings(read, payloads):
    return {payload: read(Payload(payload.encode())) for payload in payloads}


@pytest.mark.parametrize(("project", "shape"), CASES.values(), ids=CASES)
def test_an_entity_is_read_as_its_project_means_it(project, shape):
    announcements = Announcements("homeassistant")
    for topic, message in messages(project, shape):
        announcements.take(topic, json.dumps(message).encode())
    [entity] = announcements.entities()
    for name, expected in shape.get("is", {}).items():
        assert getattr(entity, name) == (() if expected == [] else expected), name
    assert "not_read" in shape or any(value is not None for value in shape["reads"].values())
    assert readings(entity.read, shape.get("reads", {})) == pytest.approx(shape.get("reads", {}))
    if "online" in shape:
        found = {each.topic: readings(each.read, shape["online"][each.topic]) for each in entity.availability}
        assert found == shape["online"]


ODD = [None, True, 0, -1, 1e308, math.nan, 10**400, "", "~", "#", "a+", "\0\ud800", "x" * 600, [], [[]], {}]
PIECES = "{{ }} {% %} ( ) [ ] { } , : . | - ** / 0 1e999 'a' if else not is in value value_json".split()
PIECES += "|round( |int( |default( .split( .get( |min |first iif( |bool [1:] float() none".split()


def damaged(value, rng):
    if rng.random() < 0.04:
        return rng.choice(ODD)
    if isinstance(value, dict):
        return {key: damaged(each, rng) for key, each in value.items() if rng.random() > 0.02}
    if isinstance(value, list):
        return [damaged(each, rng) for each in value]
    if isinstance(value, str) and "{" in value:
        words = re.findall(r"\w+|\{[{%]|[}%]\}|.", value)
        place = rng.randrange(len(words))
        words[place : place + rng.randrange(2)] = rng.choices(PIECES, k=rng.randrange(3))
        return "".join(words)
    return value


def test_damaged_messages_raise_nothing_and_what_is_kept_restores_alike():
    rng, announcements = random.Random(24), Announcements("homeassistant")
    for project, shape in list(CASES.values()) * 30:
        for topic, message in messages(project, shape):
            announcements.take(topic, json.dumps(damaged(message, rng)).encode())
        payloads = [*shape.get("reads", ()), json.dumps(dict.fromkeys(["value", "power"], rng.choice(ODD)))]
        for entity in announcements.entities()[-2:]:
            assert (entity.name + entity.device_name + entity.key + entity.unreadable).isprintable()
            assert is_filter(entity.topic) if entity.read else entity.unreadable
            for read in filter(None, [entity.read, *(each.read for each in entity.availability)]):
                assert all(each is None or math.isfinite(each) for each in readings(read, payloads).values())
    restored = Announcements("homeassistant")
    for topic, text in announcements.payloads.items():
        restored.take(topic, text.encode())
    assert announcements.skipped and not restored.skipped
    assert restored.entities() == announcements.entities()
