# yaml-language-server: $schema=../schemas/config.schema.json
# A sump pump on a Tasmota plug that measures power, and a Zigbee2MQTT leak sensor above its float switch:
#   tele/sump/SENSOR {"Time": "2026-03-09T10:24:51", "ENERGY": {"Total": 3.2, "Power": 410, "Voltage": 231}}
#   zigbee2mqtt/sump_water {"water_leak": false, "battery": 100}
# In the plug's console, enter `Topic sump`, `TelePeriod 60` and `PowerDelta 120`.
# The last makes it report each step of 20 W, and so each start and stop.
# After editing: icid-agent check -c sump-pump.yaml
#
# A pump that does not start looks like dry weather. Only the water sensor can tell them apart.

mqtt:                       # alerts go to icid/<host name>/pump/alert and icid/<host name>/water/alert
  host: 127.0.0.1

# home_assistant: true
# notify: ['ntfys://ntfy.sh/a-name-that-nobody-can-guess']   # alerts on a phone; see docs/phone.md

alert_on: unusual     # only what is unusual for each sensor; `all` sends routine changes too

streams:
  pump:
    topic: tele/sump/SENSOR
    fields:
      # The limit finds a float that sticks, or more water than it can lift. With `min_change` at about a
      # tenth of the pump's power, a few runs after a dry spell are no alert.
      ENERGY.Power: {above: 50, for: 10m, min_change: 40}
    every: 1m
    silent_after: 1h        # the plug has lost power, and so has the pump; a shorter dropout is no alert
    detector:
      window: 2h
  water:
    topic: zigbee2mqtt/sump_water
    fields:
      water_leak: {above: 0}   # at once
    silent_after: 25h       # a flat battery; Zigbee2MQTT waits as long before it calls one offline
