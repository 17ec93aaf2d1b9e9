# yaml-language-server: $schema=../schemas/config.schema.json
# A fridge on a Tasmota plug that measures power:
#   tele/fridge/SENSOR {"Time": "2026-03-09T10:24:51", "ENERGY": {"Total": 41.2, "Power": 87, "Voltage": 231}}
# In the plug's console, enter `Topic fridge` and `TelePeriod 60`: by default it reports every 5 minutes.
# After editing: icid-agent check -c tasmota-fridge.yaml
#
# It learns how long the compressor runs and rests, and how much it draws. From the third day on, one that
# no longer starts or no longer stops alerts within a few hours, and one that draws more or runs longer
# within a day or two. To protect food or medicine, use a thermometer too: this is too slow.

mqtt:                       # the plug's broker; alerts go to icid/<host name>/fridge/alert
  host: 127.0.0.1
  # username: icid
  # password: 'in single quotes'

# home_assistant: true
# notify: ['ntfys://ntfy.sh/a-name-that-nobody-can-guess']   # alerts on a phone; see docs/phone.md

alert_on: unusual     # only what is unusual for each sensor; `all` sends routine changes too

streams:
  fridge:
    topic: tele/fridge/SENSOR
    fields: [ENERGY.Power]  # not the voltage, which follows the grid
    silent_after: 2h        # the plug has lost power or Wi-Fi; a shorter dropout is no alert
    detector:
      window: 120           # reports, so 2 hours: about two cycles of on and off; raise it if yours are longer
