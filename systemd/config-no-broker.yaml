# The service's config. After editing: sudo systemctl reload icid-agent
# `icid-agent sniff` lists the ports, and proposes the lines for one.

state_dir: /var/lib/icid-agent    # the only folder that the service may write to

mqtt: false           # no broker; to use one, write {host: ITS_ADDRESS}

alert_on: unusual     # only what is unusual for each sensor; `all` sends routine changes too

streams:
  sensor:             # a device that prints one line per reading; alerts begin with this name
    serial:
      port: /dev/serial/by-id/your-sensor    # put its port here
      baud: 115200

# Where alerts go, as Apprise URLs. Try them with: sudo icid-agent test
# notify: ['ntfys://ntfy.sh/a-topic-that-nobody-can-guess']

# A link to the page in each message, after `install.sh --web`. This opens the page to your network.
# Write a password in /etc/icid-agent/web-password, then: sudo systemctl restart icid-agent icid-agent-web
# web:
#   host: 0.0.0.0
#   password_file: web-password
#   url: http://YOUR-PI.local:8765    # with this machine's host name
