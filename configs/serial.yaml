# A device on a USB or serial port that prints one line per reading, such as
#   current:1.32,pressure:2.10
# After editing: icid-agent check -c serial.yaml

# Alerts go to icid/<name>/<stream>/alert. The default name is the host name.
# name: shed

mqtt:
  host: 127.0.0.1
  port: 1883
  # username: icid
  # password: 'in single quotes'

detector:
  window: 50    # samples in an interval; each interval gets one score
  psi: auto     # how finely readings are told apart
  alpha: 3      # higher means fewer alerts

streams:
  pump:         # your name for the stream
    serial:
      # A path under /dev/serial/by-id/ stays the same when the device is plugged in again.
      port: /dev/ttyUSB0
      baud: 115200
    # Without `fields`, the numeric fields that the device sends are watched.
    # fields: [current, pressure]
