# shellcheck shell=bash disable=SC2154
# Sourced by install.sh: which config a first install gets, and what its owner is told to do next.

broker_port=1883
broker='' # "open" or "locked", once one has answered

# Prints "open", or "locked" if it wants a login. Prints nothing if no broker answers on this machine.
ask_broker() {
    python3 -I - "$broker_port" <<'PYTHON' 2>/dev/null || true
import socket, sys
CONNECT, CONNACK, DISCONNECT = b"\x10\x18\0\4MQTT\4\2\0\x0a\0\x0cicid-install", b"\x20\2", b"\xe0\0"
with socket.create_connection(("127.0.0.1", int(sys.argv[1])), timeout=2) as link:
    link.sendall(CONNECT)
    answer = link.makefile("rb").read(4)
    if answer.startswith(CONNACK):
        print("locked" if answer[3] in (4, 5) else "open")
        link.sendall(DISCONNECT)
PYTHON
}

# One that answers may run in a container, and so be no package.
has_broker() { [[ $broker ]] || has_package mosquitto; }

has_broker_key() { ! grep -qE '^mqtt: *(false|no|off)\b' "$config"; }

has_discover_key() { grep -E '^discover:' "$config" | grep -qvE '^discover: *(false|no|off)\b'; }

# A flag decides; or else the owner, if this is a terminal and a broker answers. Only for a new config.
choose_discovery() {
    [[ ! -e $config ]] && { on_terminal || wants discover; } || return 0
    broker=$(ask_broker)
    if [[ $broker && ! ${wanted[discover]:-} ]] &&
        agrees "A broker answers here. Watch the devices that announce themselves to it (Zigbee2MQTT, ESPHome, Tasmota)?"; then
        wanted[discover]=yes
    fi
}

starter_config() {
    if wants discover; then
        echo config-discover.yaml
    elif { wants notify || wants web; } && ! has_broker; then
        echo config-no-broker.yaml
    else
        echo config.yaml
    fi
}

say_what_discovery_needs() {
    ! wants discover || has_discover_key || say "Your config is kept as it is. For discovery, add \`discover: true\` to $config."
}

say_how_to_apply() {
    if systemd_runs; then
        say "  Apply that          sudo systemctl reload-or-restart icid-agent"
    else
        say "  Boot this system    systemd is not running here; the service starts at boot"
    fi
}

say_what_is_next() {
    say
    say "Installed $("$command" --version). Next:"
    if has_broker_key && ! has_broker; then
        say "  This machine has no mosquitto. Set mqtt.host in the config to your broker, or install one:"
        say "                      sudo apt install mosquitto mosquitto-clients"
        has_discover_key || say "  A serial sensor and a phone need no broker: set \`mqtt: false\`, and see docs/install.md."
    fi
    [[ $broker != locked ]] || say "  The broker wants a login. Set mqtt.username and mqtt.password in the config."
    if has_discover_key; then
        if [[ $broker != open ]]; then
            say "  Check the broker    sudo nano $config"
            say_how_to_apply
        elif ! systemd_runs; then
            say_how_to_apply
        fi
        say "  See your devices    sudo icid-agent status"
        say "  See what is wrong   sudo icid-agent problems"
    else
        say "  Find your sensor    icid-agent sniff"
        say "  Add it              sudo nano $config"
        say_how_to_apply
        say "  See it learn        sudo icid-agent status"
    fi
    ! has_broker_key || say "  Hear its alerts     mosquitto_sub -t 'icid/+/+/alert'"
    if systemd_runs && ! grep -qsw memory /sys/fs/cgroup/cgroup.controllers; then
        say "This kernel does not enforce the service's memory ceiling; docs/install.md shows how to turn that on."
    fi
}
