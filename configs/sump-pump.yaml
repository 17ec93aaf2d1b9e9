# yaml-language-server: $schema=../schemas/config.schema.json
# A sump pump on a Tasmota plug that measures power, and a Zigbee2MQTT leak sensor above its float switch:
#   tele/sump/SENSOR {"Time": "2026-03-09T10:24:51", "ENERGY": {"Total": 3.2, "Power": 410, "Voltage": 231}}
#   zigbee2mqtt/sump_water {"water_leak": false, "battery": 100}
# In the plug's console, enter `Topic sump`, `TelePeriod 60` and `PowerDelta 120`, so that it reports each start.
# After editing: icid-agent check -c sump-pump.yaml
#
# A pump that does not start looks like dry weather. Only the water sensor can tell them apart.

mqtt:                       # alerts go to icid/<host name>/pump/alert and icid/<host name>/water/alert
  host: 127.0.0.1

# home_assistant: true

alert_on: unusual     # only what is unusual for each sensor; `all` sends routine changes too

streams:
  pump:
    topic: tele/sump/SENSOR
    fields:
      ENERGY.Power: {above: 50, for: 10m}   # a float that sticks, or more water than it can lift
    every: 1m
    silent_after: 15m       # the plug has lost power, and so has the pump
    detector:
      window: 2h
  water:
    topic: zigbee2mqtt/sump_water
    fields:
      water_leak: {above: 0, min_change: 2}   # at once; the limit says all that there is to say
    silent_after: 1d        # a flat battery
