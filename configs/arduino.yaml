# yaml-language-server: $schema=../schemas/config.schema.json
# An Arduino on USB that prints one line per reading, as for the Serial Plotter:
#   current:1.32,pressure:2.10
# `icid-agent sniff /dev/ttyACM0` shows what yours sends. After editing: icid-agent check -c arduino.yaml

mqtt:                 # alerts go to icid/<host name>/pump/alert; with no broker, write `mqtt: false`
  host: 127.0.0.1
  # username: icid
  # password: 'in single quotes'

# home_assistant: true
# notify: ['ntfys://ntfy.sh/a-name-that-nobody-can-guess']   # alerts on a phone; see docs/phone.md

alert_on: unusual     # only what is unusual for each sensor; `all` sends routine changes too

streams:
  pump:               # your name for the stream
    serial:
      # Many clones are /dev/ttyUSB0. A path under /dev/serial/by-id/ stays the same when it is plugged in again.
      port: /dev/ttyACM0
      baud: 9600      # as in the sketch's Serial.begin()
      # Opening the port resets most boards. With this, only the first opening after plugging in does.
      # keep_dtr: true
    # Without `fields`, the numeric fields that it sends are watched.
    # fields: [current, pressure]
    detector:
      window: 50      # samples in an interval; an alert comes 2 to 4 intervals after a change
      alpha: 3        # higher means fewer alerts
