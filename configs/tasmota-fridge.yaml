# yaml-language-server: $schema=../schemas/config.schema.json
# A fridge on a Tasmota plug that measures power:
#   tele/fridge/SENSOR {"Time": "2026-03-09T10:24:51", "ENERGY": {"Total": 41.2, "Power": 87, "Voltage": 231}}
# In the plug's console, enter `Topic fridge` and `TelePeriod 60`: by default it reports every 5 minutes.
# After editing: icid-agent check -c tasmota-fridge.yaml
#
# This watches the cycling itself, so the compressor's starts and stops are normal. One that no longer
# starts, or no longer stops, alerts after 3 to 6 hours in simulation. One that only draws more or runs
# longer may be missed. To protect food or medicine, use a thermometer with a limit: this is too slow.

mqtt:                       # the plug's broker; alerts go to icid/<host name>/fridge/alert
  host: 127.0.0.1
  # username: icid
  # password: 'in single quotes'

# home_assistant: true

streams:
  fridge:
    topic: tele/fridge/SENSOR
    fields: [ENERGY.Power]  # not the voltage, which follows the grid
    every: 1m
    silent_after: 15m       # the plug has lost power or Wi-Fi
    detector:
      window: 2h            # about two cycles of on and off, or more; raise it if yours are longer
      alpha: 4              # above the default, as doors and defrosting make cycles uneven
