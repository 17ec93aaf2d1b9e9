# A sensor that already publishes to an MQTT broker, here a Tasmota thermometer:
#   tele/boiler/SENSOR {"Time": "2026-03-09T10:24:51", "DS18B20": {"Temperature": 61.5}}
# After editing: icid-agent check -c mqtt.yaml

# Alerts go to icid/<name>/<stream>/alert. The default name is the host name.
# name: cellar

mqtt:           # readings come from this broker, and alerts go to it
  host: 127.0.0.1
  port: 1883
  # username: icid
  # password: 'in single quotes'

detector:
  window: 50    # samples in an interval; each interval gets one score
  psi: auto     # how finely readings are told apart
  alpha: 3      # higher means fewer alerts

streams:
  boiler:       # your name for the stream
    topic: tele/boiler/SENSOR
    # Nested JSON is a dotted path. Without `fields`, the numeric fields that it sends are watched.
    fields: [DS18B20.Temperature]
    detector:   # overrides for this stream
      window: 30
