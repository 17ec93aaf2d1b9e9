#!/usr/bin/env bash
# The checks of test-unit, run inside its guest under a real systemd.
# shellcheck source=scripts/guest/expect.sh
source "$(dirname "$0")/expect.sh"

show() { systemctl show --value --property "$1" icid-agent; }
has() { prints "$2" show "$1"; }
logged() { prints "$2" journalctl --output cat --unit icid-agent --priority "$1..$1"; }
drop_in() {
    mkdir -p /etc/systemd/system/icid-agent.service.d
    printf '%s\n' '[Service]' "$@" >/etc/systemd/system/icid-agent.service.d/override.conf
    systemctl daemon-reload
}
# configure NAME MQTT
configure() {
    printf '%s\n' "name: $1" "mqtt: {$2}" "streams: {pump: {serial: /dev/ttyUSB0, silent_after: never}}" >"$config"
}
online_as() { prints online mosquitto_sub -t "icid/$1/status" -C 1 -W 2; }
# alerts_on STREAM COMMAND: the readings, piped to COMMAND, bring an alert to a subscriber.
alerts_on() {
    local listen=(mosquitto_sub -c -i "$1" -q 1 -t "icid/+/$1/alert")
    "${listen[@]}" -E
    readings | "${@:2}"
    prints '"kind": ?"change"' "${listen[@]}" -C 1 -W 120
}
leak_is_a_problem() { mosquitto_pub -t cellar -m ON && prints "Cellar is wet" icid-agent problems; }
to_adapter() { cat >/dev/ttyS1; }
plug() { echo "$1" | tee /sys/bus/usb/devices/*-1/authorized; }
restarted() { [[ $(show SubState) == running && $(show MainPID) != "$1" ]]; }
in_sandbox() { nsenter --mount --target "$(show MainPID)" "$@"; }
# Stands in for the process that sends to phones: it is in the service's group, and offers itself to be killed first.
outgrow_memory() (
    echo "$BASHPID" >/sys/fs/cgroup/system.slice/icid-agent.service/cgroup.procs
    exec choom -n 1000 tail /dev/zero
)

systemctl --version | sed -n 1p
expect "it installs" "$installer"
expect "the service is ready with no broker" has SubState running
expect "and says so" prints 'Status: "broker disconnected' systemctl status icid-agent
expect "it is not root" prints '^icid-agent' ps -o user:20= -p "$(show MainPID)"
expect "warnings have their priority" eventually logged warning "Connection refused"
expect "the memory ceiling is in force" prints '^[0-9]+$' cat /sys/fs/cgroup/system.slice/icid-agent.service/memory.max
expect "sudo icid-agent status answers" prints "broker .*disconnected" sudo icid-agent status
expect "another user is told to use sudo" fails_saying sudo runuser -u nobody icid-agent status

cd /etc/mosquitto/certs
openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=broker \
    -addext subjectAltName=DNS:broker.local -keyout both.key -out both.pem 2>/dev/null
mosquitto_passwd -b -c passwords shed secret
chown mosquitto: both.key passwords
printf '%s\n' "per_listener_settings true" "listener 1883" "allow_anonymous true" \
    "listener 8883" "password_file $PWD/passwords" "require_certificate true" \
    "cafile $PWD/both.pem" "certfile $PWD/both.pem" "keyfile $PWD/both.key" >../conf.d/checks.conf
sed -i '/^persistence/d' ../mosquitto.conf
ip link add lan type dummy
ip address add 192.0.2.1/24 dev lan
ip link set lan multicast on up
systemctl start mosquitto
expect "it finds the broker when that comes" eventually has StatusText "broker online"
expect "the starter config gives an alert" alerts_on sensors.test mosquitto_pub -t sensors/test -l
expect "the status line is live" eventually has StatusText "samples: 2000"

pid=$(show MainPID)
configure by-dns "host: broker.test"
expect "a reload succeeds" systemctl reload icid-agent
expect "and applies, with a name from DNS" eventually online_as by-dns
echo "windw: 3" >>"$config"
expect "a broken config fails the reload" fails systemctl reload icid-agent
expect "the log has its line, as an error" eventually logged err "config.yaml:4: windw"
expect "an upgrade will not stop the agent then" fails_saying "refuses $config" upgrade_to 90
expect "the same process runs on" test "$(show MainPID) $(show SubState)" = "$pid running"
expect "it fails a restart" fails systemctl restart icid-agent
sleep 7 # past RestartSec
expect "which is not tried again" test "$(show ActiveState) $(show NRestarts) $(show ExecMainStatus)" = "failed 0 2"

configure by-mdns "host: broker.local"
expect "once mended it starts" systemctl reload-or-restart icid-agent
expect "a .local name resolves" eventually online_as by-mdns

expect "no USB serial driver is loaded yet" fails grep ttyUSB /proc/devices
stty -F /dev/ttyS1 raw 115200
plug 1 >/dev/null
expect "a port that is plugged in later opens" eventually has StatusText "1 learning"
expect "and gives an alert" alerts_on pump to_adapter
plug 0 >/dev/null
expect "it is missed when unplugged" eventually has StatusText "1 disconnected"
plug 1 >/dev/null
expect "and opens again" eventually has StatusText "1 watching"

cp both.pem both.key /etc/icid-agent
chmod 640 /etc/icid-agent/both.key
configure by-files "host: broker.local, username: shed, password: secret,
  tls: {ca: both.pem, cert: both.pem, key: both.key}"
expect "a reload reads a password and TLS files" systemctl reload icid-agent
expect "and connects with them" eventually online_as by-files
expect "others cannot read them" fails runuser -u nobody cat "$config"
chmod 600 /etc/icid-agent/both.key
expect "a key that only root may read fails the reload" fails systemctl reload icid-agent

(umask 077 && echo secret >/etc/icid-agent/mqtt-password)
drop_in LoadCredential=mqtt:/etc/icid-agent/mqtt-password LoadCredential=both.key:/etc/icid-agent/both.key
login="host: broker.local, username: shed, password_credential: mqtt,
  tls: {ca: both.pem, cert: both.pem, key: \$CREDENTIALS_DIRECTORY/both.key}"
configure by-credentials "$login"
expect "it restarts with LoadCredential" systemctl restart icid-agent
expect "and connects" eventually online_as by-credentials
expect "sudo icid-agent check passes" sudo icid-agent check -c "$config"
configure reloaded "${login/: mqtt/: absent}"
expect "a missing credential fails the reload" fails systemctl reload icid-agent
expect "and is logged" eventually logged err "mqtt.password_credential: No such file"
configure reloaded "$login"
expect "a reload with credentials succeeds" systemctl reload icid-agent
expect "which connects" eventually online_as reloaded
expect "it cannot write outside its state folder" fails_saying Read-only in_sandbox touch /etc/icid-agent/new

pid=$(show MainPID)
expect "a sender that outgrows the ceiling is killed" fails outgrow_memory
expect "which systemd notices" eventually prints "OOM killer" journalctl --unit icid-agent
expect "and the agent runs on" test "$(show MainPID) $(show SubState)" = "$pid running"
kill -KILL "$pid"
expect "a crash is followed by a restart" eventually restarted "$pid"

# This one passes the trial. As a service it writes state that the old one would refuse, and fails.
expect "an upgrade that cannot serve fails" fails_saying "still in place" upgrade_to 91 agent/daemon/service.py \
    "Service.run = lambda self: (self._config.state_dir / 'format').write_text('99') / 0"
expect "the old version runs, with its state" prints "pump .* 100%" icid-agent status
expect "and is on the PATH" test "$(icid-agent --version)" = "$(cd /src && python3 -Bm agent --version)"
expect "a sound upgrade succeeds" upgrade_to 92
expect "the new version runs" prints "version 92" icid-agent status
expect "with what was learned" prints "pump .* 100% .* (1999|2000) " icid-agent status

configure watched "host: 127.0.0.1"
drop_in WatchdogSec=10
systemctl restart icid-agent
pid=$(show MainPID)
sleep 25
expect "the watchdog is fed" test "$(show MainPID)" = "$pid"
mv "$config" "$config.sound"
mkfifo -m 644 "$config" # the loop hangs on reading it, while other threads go on
kill -HUP "$pid"
eventually has SubState reload >/dev/null
mv "$config.sound" "$config"
expect "a stuck loop is ended, and says where it stood" eventually logged info "in _reload"
expect "and started again" eventually restarted "$pid"

expect "it stops cleanly" systemctl stop icid-agent
expect "with success" has Result success
systemctl start icid-agent
expect "it uninstalls" "$installer" --uninstall
expect "and no process is left" fails pgrep -u icid-agent
expect "nor a unit" has LoadState not-found

rm -r /etc/icid-agent /var/lib/icid-agent /etc/systemd/system/icid-agent.service.d
mosquitto_pub -r -t homeassistant/binary_sensor/cellar/leak/config -m '{"unique_id": "leak", "name": "Leak",
  "device": {"identifiers": ["cellar"], "name": "Cellar"}, "device_class": "moisture", "state_topic": "cellar"}'
expect "a first install on a terminal offers discovery" \
    prints "A broker answers here" typed 'y\ny\n' "$installer --no-notify --no-web"
sed 's/^/        | /' "$output"
expect "an announced device is watched, with no edit" eventually prints "devices +1 watched" icid-agent status
expect "and its leak is a problem" eventually leak_is_a_problem
verdict
