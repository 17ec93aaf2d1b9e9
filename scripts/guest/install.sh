#!/usr/bin/env bash
# The checks of test-install, run inside its root.
# shellcheck source=scripts/guest/expect.sh
source "$(dirname "$0")/expect.sh"

unit=/etc/systemd/system/icid-agent.service
as() { runuser -u "$1" -- "${@:2}"; }
clone() { find /src -printf '%p %s\n' | sort | cksum; }
kept() { cksum "$config" /var/lib/icid-agent/format; }
installed() { icid-agent --version && ls /opt/icid-agent && cksum "$unit" && kept; }
is() { diff <(echo "$1") <("${@:2}"); }
offline() { PIP_NO_INDEX=1 PIP_FIND_LINKS='' "$@"; }
strict_umask() (umask 077 && "$@")
# This root shares the host's network, where the installer would find whatever broker the host runs.
without_network() {
    python3 -m pip download --quiet --dest /wheels "paho-mqtt<3"
    PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels unshare --net "$@"
}

useradd --create-home pi
readings >/home/pi/step.csv
before=$(clone)

expect "it asks for sudo" fails_saying "needs root" as pi "$installer"
expect "it refuses an unknown flag" fails_saying usage "$installer" --uninstal
expect "a first install without an index fails" fails_saying "pip could not" offline "$installer"
expect "and leaves nothing" test ! -e /opt/icid-agent -a ! -e "$unit" -a ! -e /etc/icid-agent

# Bookworm's is too old, and must not be taken for ours.
expect "Debian's own paho is installed" apt-get -qq install --yes --no-install-recommends python3-paho-mqtt
expect "it installs, and says how to get a broker" prints "apt install mosquitto" strict_umask "$installer"
sed 's/^/        | /' "$output"
expect "there was no compiler" fails command -v cc gcc
expect "the virtualenv holds no binary" fails prints . find /opt/icid-agent -name '*.so'
expect "paho is its own" prints '^2\..* /opt/' /opt/icid-agent/venv/bin/python -c \
    'import paho.mqtt; print(paho.mqtt.__version__, paho.mqtt.__file__)'
expect "the clone is untouched" is "$before" clone
expect "a user's replay alerts" prints '"kind": ?"change"' as pi icid-agent replay /home/pi/step.csv
expect "the starter config passes check" prints "state +/var/lib/icid-agent" sudo icid-agent check -c "$config"
expect "the service's user reads it" as icid-agent cat "$config"
expect "and cannot change it" fails as icid-agent test -w "$config" -o -w /etc/icid-agent
expect "other users cannot read it" fails as pi cat "$config"
expect "the unit is enabled" systemctl is-enabled icid-agent
expect "systemd-analyze verify says nothing" test -z "$(systemd-analyze verify "$unit" 2>&1 || echo failed)"
expect "its exposure is 2.0 or less" systemd-analyze security --offline=true --threshold=20 "$unit"
tail -n 1 "$output"

echo "name: edited" >>"$config"
install -d -o icid-agent /var/lib/icid-agent
echo 1 >/var/lib/icid-agent/format
before=$(installed)
expect "an upgrade fails without an index" fails_saying "still in place" offline upgrade_to 91
expect "or with code that cannot load" fails_saying "cannot be loaded" upgrade_to 92 agent/daemon/service.py "import gone"
expect "or with a broken detector" fails_saying "in a trial" \
    upgrade_to 93 icid_lite/_detector.py "del Detector.feed"
expect "or if it refuses the config" fails_saying "refuses the config" \
    upgrade_to 94 agent/commands/check.py "main = lambda args: 2"
expect "and all is as it was" is "$before" installed

before=$(kept)
expect "apt installs matplotlib" apt-get -qq install --yes --no-install-recommends python3-matplotlib
expect "a sound upgrade succeeds" upgrade_to 95
expect "the new version is on the PATH" prints "icid-agent 95" as pi icid-agent --version
expect "the old one is gone" test "$(find /opt/icid-agent -mindepth 1 -maxdepth 1 -type d | wc -l)" = 1
expect "config and state are kept" is "$before" kept
expect "replay --plot runs" as pi icid-agent replay /home/pi/step.csv --plot /home/pi/step.png
expect "and draws" test -s /home/pi/step.png

page_unit=/etc/systemd/system/icid-agent-web.service
has_module() { /opt/icid-agent/venv/bin/python -c "import $1"; }
expect "nothing was added unasked" fails has_module apprise
expect "flags add the extras" "$installer" --notify --web
expect "--discover leaves a config that exists to its owner" prints "add .discover: true" "$installer" --discover
expect "a link to the page is proposed" prints "url: http://.*:8765" "$installer"
expect "an upgrade keeps them" upgrade_to 96
expect "with their libraries" has_module apprise,flask,waitress
expect "and the page's unit" systemctl is-enabled icid-agent-web
expect "which verifies" test -z "$(systemd-analyze verify "$page_unit" 2>&1 || echo failed)"
expect "and has an exposure of 1.5 or less" systemd-analyze security --offline=true --threshold=15 "$page_unit"
tail -n 1 "$output"
expect "a failed upgrade" fails offline "$installer" --no-web
expect "changes no choice" is notify,web cat /opt/icid-agent/venv/extras
expect "--no-web succeeds" "$installer" --no-web
expect "and removes the page's unit" fails prints . find /etc -name 'icid-agent-web*'
expect "and not Apprise" has_module apprise
expect "--web brings it back" "$installer" --web

expect "it uninstalls" "$installer" --uninstall
expect "only config and state are left" is $'/etc/icid-agent\n/var/lib/icid-agent' \
    find /etc /opt /usr /var -name 'icid-agent*'
expect "and they are unchanged" is "$before" kept
expect "a second uninstall does no harm" "$installer" --uninstall

rm "$config"
expect "a first install takes --discover" prints "See your devices" without_network "$installer" --discover
expect "and its config discovers" grep -qx "discover: true" "$config"
expect "and passes check" sudo icid-agent check -c "$config"
verdict
