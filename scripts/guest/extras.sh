#!/usr/bin/env bash
# The checks of `test-unit SUITE extras`: no broker, a phone and the page, under a real systemd.
# shellcheck source=scripts/guest/expect.sh
source "$(dirname "$0")/expect.sh"

site=http://127.0.0.1:8765
inbox=/run/inbox
pid_of() { systemctl show --value --property MainPID "$1"; }
page() { curl --silent --show-error --fail --location --cookie /run/cookies --cookie-jar /run/cookies "$site$1" "${@:2}"; }
in_page_sandbox() { nsenter --mount --target "$(pid_of icid-agent-web)" "$@"; }
received() { prints "$1" cut -c 1-400 "$inbox"; }

# Stands in for a phone's service: each request's body becomes a line.
python3 - "$inbox" <<'PYTHON' 2>/dev/null &
import http.server, sys

class Handler(http.server.BaseHTTPRequestHandler):
    def do_POST(self):
        with open(sys.argv[1], "ab") as inbox:
            inbox.write(self.rfile.read(int(self.headers["Content-Length"])) + b"\n")
        self.send_response(200)
        self.end_headers()

http.server.HTTPServer(("127.0.0.1", 8080), Handler).serve_forever()
PYTHON

dpkg --remove mosquitto >/dev/null
expect "it installs from answers on a terminal" \
    typed 'y\ny\ny\nnonsense\njson://127.0.0.1:8080/hidden\ny\n' "$installer"
sed 's/^/        | /' "$output"
expect "its test alert arrives" eventually received '[Tt]est'
expect "the config has no broker" grep -q '^mqtt: false' "$config"
expect "the page answers" eventually prints sensor page /

printf '%s\n' "mqtt: false" "notify_file: \$CREDENTIALS_DIRECTORY/notify" \
    "streams: {pump: {serial: /dev/ttyUSB0, silent_after: never}}" >"$config"
(umask 077 && echo json://127.0.0.1:8080/hidden >/etc/icid-agent/notify)
mkdir /etc/systemd/system/icid-agent.service.d
printf '%s\n' '[Service]' LoadCredential=notify:/etc/icid-agent/notify \
    >/etc/systemd/system/icid-agent.service.d/override.conf
systemctl daemon-reload
stty -F /dev/ttyS1 raw 115200
echo 1 | tee /sys/bus/usb/devices/*-1/authorized >/dev/null
expect "both restart, with the URL as the agent's credential" systemctl restart icid-agent icid-agent-web
expect "the port opens" eventually prints "1 learning" systemctl show --property StatusText icid-agent
readings >/dev/ttyS1
expect "a change reaches the phone" eventually received 'pump.* rose'
expect "with a chart" grep -q image/png "$inbox"
expect "alerts lists it" eventually prints "pump.* rose" sudo icid-agent alerts
expect "test is delivered" sudo icid-agent test --wait 2m
expect "mute is taken" prints "muted for" sudo icid-agent mute pump 1h
expect "the page hears of that from the agent" eventually prints '[Mm]uted' page /
expect "and reads the history" eventually prints rose page /
expect "the log has no URL" fails prints hidden journalctl --unit 'icid-agent*'
expect "the page cannot write the state" fails_saying Read-only in_page_sandbox touch /var/lib/icid-agent/new
expect "nor see a port" fails in_page_sandbox test -e /dev/ttyUSB0

pid=$(pid_of icid-agent-web)
systemctl stop icid-agent
expect "the page says when the agent is down" eventually prints 'not running' page /
expect "and is the same process" test "$(pid_of icid-agent-web)" = "$pid"
expect "it starts without the agent" systemctl restart icid-agent-web
expect "and still shows the history" eventually prints pump page /
systemctl start icid-agent

pid=$(pid_of icid-agent-web)
expect "an upgrade succeeds" upgrade_to 92
proposal=$(sed -n '/^  web:/,/^    url:/s/^  //p' "$output")
expect "and keeps the extras" grep -qx notify,plot,web /opt/icid-agent/venv/extras
expect "the page is a new process" test "$(pid_of icid-agent-web)" != "$pid"
expect "which answers" eventually prints pump page /

echo "$proposal" >>"$config"
echo secret >/etc/icid-agent/web-password
expect "both restart with the page's settings as it proposed them" systemctl restart icid-agent icid-agent-web
expect "the page then wants a password" eventually prints '[Pp]assword|401' page / --header "Host: guest.local:8765"
expect "a test is delivered again" sudo icid-agent test --wait 2m
expect "with a link to the page" eventually grep -q http://guest.local:8765 "$inbox"

expect "it uninstalls" "$installer" --uninstall
expect "and no process is left" fails pgrep -u icid-agent
expect "nor the page's unit" fails systemctl cat icid-agent-web
verdict
