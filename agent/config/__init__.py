"""The config file, parsed once into frozen values. `settings` declares every key."""

from agent.config.cost import most_fields
from agent.config.reader import load, parse_setting
from agent.config.settings import (
    Config,
    DetectorSettings,
    FieldSettings,
    MqttSettings,
    SerialSettings,
    StreamSettings,
)

__all__ = [
    "Config",
    "DetectorSettings",
    "FieldSettings",
    "MqttSettings",
    "SerialSettings",
    "StreamSettings",
    "load",
    "most_fields",
    "parse_setting",
]
