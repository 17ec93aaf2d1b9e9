# yaml-language-server: $schema=../schemas/config.schema.json
# A freezer with a Zigbee2MQTT thermometer in it, and a contact on its door:
#   zigbee2mqtt/freezer {"temperature": -19.4, "battery": 97, "linkquality": 120}
#   zigbee2mqtt/freezer_door {"contact": true, "battery": 100}
# After editing: icid-agent check -c freezer.yaml

mqtt:                       # Zigbee2MQTT's broker; alerts go to icid/<host name>/freezer/alert
  host: 127.0.0.1

# home_assistant: true
# notify: ['ntfys://ntfy.sh/a-name-that-nobody-can-guess']   # alerts on a phone; see docs/phone.md

alert_on: unusual     # only what is unusual for each sensor; `all` sends routine changes too

streams:
  freezer:
    topic: zigbee2mqtt/freezer
    fields:
      # A defrost or a load of shopping passes within `for`. Lengthen it if yours take longer.
      temperature: {above: -12, for: 45m, unit: °C, min_change: 2}
    every: 5m               # it reports on change, so the last value is held
    silent_after: 25h       # a flat battery; Zigbee2MQTT waits as long before it calls one offline
    detector:
      window: 2h
  door:
    topic: zigbee2mqtt/freezer_door
    fields:
      contact: {below: 1, for: 5m}   # false while it is open
    silent_after: 2d        # a door may stay shut for a day
