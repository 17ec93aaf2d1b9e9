# The service's config. After editing: sudo systemctl reload icid-agent
# `icid-agent sniff mqtt://127.0.0.1` lists the devices, and what is watched of each.

# Alerts go to icid/<name>/<stream>/alert. The default name is the host name.
# name: shed

state_dir: /var/lib/icid-agent    # the only folder that the service may write to

mqtt:
  host: 127.0.0.1
  # username: icid
  # password: 'in single quotes'

# Watch each device that announces itself, as with Zigbee2MQTT, ESPHome and Tasmota.
# To leave some out, write: discover: {leave_out: [Garden plug]}
discover: true

alert_on: unusual     # only what is unusual for each sensor; `all` sends routine changes too

# For any other sensor, add what `icid-agent sniff` proposes for its port or topic, from `streams:` on.

# Alerts on a phone, as Apprise URLs, after `install.sh --notify`. Try them with: sudo icid-agent test
# notify: ['ntfys://ntfy.sh/a-topic-that-nobody-can-guess']

# A link to the page in each message, after `install.sh --web`. This opens the page to your network.
# Write a password in /etc/icid-agent/web-password, then: sudo systemctl restart icid-agent icid-agent-web
# web:
#   host: 0.0.0.0
#   password_file: web-password
#   url: http://YOUR-PI.local:8765    # with this machine's host name
