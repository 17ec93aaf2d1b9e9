"""The daemon around icid_lite. Its public surface is the command line, the config and MQTT."""

__version__ = "0.2.0"
