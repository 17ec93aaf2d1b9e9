# The service's config. After editing: sudo systemctl reload icid-agent
# `icid-agent sniff` proposes the lines for a port or a topic.

# Alerts go to icid/<name>/<stream>/alert. The default name is the host name.
# name: shed

state_dir: /var/lib/icid-agent    # the only folder that the service may write to

mqtt:
  host: 127.0.0.1
  # username: icid
  # password: 'in single quotes'

# home_assistant: true    # announce each stream to Home Assistant

detector:
  window: 50    # samples in an interval; each interval gets one score
  alpha: 3      # higher means fewer alerts

alert_on: unusual     # only what is unusual for each sensor; `all` sends routine changes too

streams:
  sensors:      # one stream for each topic, such as sensors/fridge
    topic: sensors/+

  # pump:       # a device that prints one line per reading
  #   serial:
  #     port: /dev/ttyUSB0    # a path under /dev/serial/by-id/ stays the same when plugged in again
  #     baud: 115200

# Alerts on a phone, as Apprise URLs, after `install.sh --notify`. Try them with: sudo icid-agent test
# notify: ['ntfys://ntfy.sh/a-topic-that-nobody-can-guess']

# A link to the page in each message, after `install.sh --web`. This opens the page to your network.
# Write a password in /etc/icid-agent/web-password, then: sudo systemctl restart icid-agent icid-agent-web
# web:
#   host: 0.0.0.0
#   password_file: web-password
#   url: http://YOUR-PI.local:8765    # with this machine's host name
