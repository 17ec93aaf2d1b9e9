# yaml-language-server: $schema=../schemas/config.schema.json
# Every Zigbee2MQTT device that reports temperature or humidity, including those paired later:
#   zigbee2mqtt/cellar {"temperature": 12.4, "humidity": 61.2, "battery": 97, "linkquality": 120}
# Leak and smoke sensors are not watched here; add `discover: true` for those.
# After editing: icid-agent check -c zigbee2mqtt.yaml

mqtt:                       # Zigbee2MQTT's broker; alerts go to icid/<host name>/zigbee.cellar/alert
  host: 127.0.0.1
  # username: icid
  # password: 'in single quotes'

# home_assistant: true
# notify: ['ntfys://ntfy.sh/a-name-that-nobody-can-guess']   # alerts on a phone; see docs/phone.md

alert_on: unusual     # only what is unusual for each sensor; `all` sends routine changes too

streams:
  zigbee:
    # + leaves out bridge/…, …/set and …/availability, and also a device with a / in its name.
    topic: zigbee2mqtt/+
    max_streams: 100
    fields:                 # a device that sends neither gets no stream
      temperature: {min_change: 2}   # °C; smaller moves are not sent
      humidity: {min_change: 10}     # percentage points
    every: 5m               # these devices report on change, so the last value is held
    silent_after: 25h       # a flat battery; Zigbee2MQTT waits as long before it calls one offline
    detector:
      window: 2h
