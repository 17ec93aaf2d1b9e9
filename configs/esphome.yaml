# yaml-language-server: $schema=../schemas/config.schema.json
# ESPHome nodes with the `mqtt:` component. Each sensor has its own topic, which holds a bare number:
#   boiler/sensor/flow_temperature/state 61.5
# After editing: icid-agent check -c esphome.yaml

mqtt:                       # the nodes' broker; alerts go to icid/<host name>/<stream>/alert
  host: 127.0.0.1
  # username: icid
  # password: 'in single quotes'

# home_assistant: true
# notify: ['ntfys://ntfy.sh/a-name-that-nobody-can-guess']   # alerts on a phone; see docs/phone.md

alert_on: unusual     # only what is unusual for each sensor; `all` sends routine changes too

streams:
  boiler:                   # sensors that belong together, joined into one stream
    topics:
      flow: boiler/sensor/flow_temperature/state
      return: boiler/sensor/return_temperature/state
    fields:
      flow: {ignore: [85, -127]}     # what a DS18B20 gives when it fails
      return: {ignore: [85, -127]}
    # A boiler that goes out looks like one that rests, for half a day. To hear sooner, give `flow` a limit
    # such as `below: 30, for: 3h` in the heating season.
    every: 1m               # the sensors' update_interval
    silent_after: 1h        # a shorter Wi-Fi dropout is no alert
    detector: {window: 30m}

  greenhouse:               # a stream for each sensor of a node, such as greenhouse.soil_moisture
    topic: greenhouse/sensor/+/state
    every: 1m
    silent_after: 1h
    detector: {window: 30m}
