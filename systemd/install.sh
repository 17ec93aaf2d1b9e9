#!/usr/bin/env bash
# Installs or upgrades icid-agent as a service, on Raspberry Pi OS or Debian, Bookworm or later.
#
# Each run builds a new virtualenv beside the old one. A link is moved to it only once it has passed a trial,
# and is moved back if the service then fails. NumPy comes from apt, which has it built for every board.
set -euo pipefail
umask 022
export PATH=/usr/sbin:/usr/bin:/sbin:/bin
# The service sees none of the caller's own Python packages, so pip must not count on them.
export PYTHONNOUSERSITE=1
unset PYTHONPATH PYTHONHOME

usage="usage: sudo $0 [--notify] [--plot] [--web] [--discover]
       sudo $0 --uninstall

  --notify    alerts on a phone, with no broker or hub
  --plot      a chart in each of those, and replay --plot
  --web       the page, as a second service
  --discover  a first config that watches the devices that announce themselves to the broker

An upgrade keeps the choice. --no-notify, --no-plot and --no-web take one away.
On a terminal, a first install asks about those that no flag names. It asks about
discovery only if a broker answers on this machine, and not with --no-discover."
project=$(dirname "$(dirname "$(readlink -f "$0")")")
name=icid-agent
home=/opt/$name
venv=$home/venv # a link to the release in use
scratch=$home/scratch
command=/usr/local/bin/$name
unit=/etc/systemd/system/$name.service
page=$name-web
page_unit=/etc/systemd/system/$page.service
settings=/etc/$name
config=$settings/config.yaml
state=/var/lib/$name
packages=(ca-certificates python3-{pip,setuptools,wheel,numpy,yaml,serial} libopenblas0-pthread)

# How far this run has come, for `clean_up`.
previous='' release='' was='' switched=''

say() { echo "$*" >&2; }

fail() {
    say "error: $*"
    exit 1
}

[[ -f $project/pyproject.toml ]] || fail "run this script from a whole clone of $name."
# shellcheck source=systemd/extras.sh
source "$project/systemd/extras.sh"
# shellcheck source=systemd/starter.sh
source "$project/systemd/starter.sh"

# Not so in a chroot, as when an image is being made.
systemd_runs() { [[ -d /run/systemd/system ]]; }

has_package() { [[ $(dpkg-query -W -f '${db:Status-Status}' "$1" 2>/dev/null) == installed ]]; }

install_packages() {
    local missing=() package extra
    for extra in "${extras[@]}"; do
        ! wants "$extra" || read -ra packages <<<"${packages[*]} ${packages_of[$extra]}"
    done
    for package in "${packages[@]}"; do
        has_package "$package" || missing+=("$package")
    done
    if ((${#missing[@]})); then
        say "Installing ${missing[*]} with apt"
        apt-get -qq update || say "apt could not update its lists; trying with those that it has."
        # A new Pi often runs its own updates at this moment.
        DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=300 install --yes \
            --no-install-recommends "${missing[@]}" >/dev/null </dev/null ||
            fail "apt could not install them; its reason is above."
    fi
    # So that autoremove leaves those that came with something else.
    apt-mark manual "${packages[@]}" >/dev/null
}

pip_install() {
    "$release/bin/python" -m pip install --quiet --disable-pip-version-check --no-cache-dir --only-binary :all: \
        "$@" >&2 </dev/null || fail "pip could not install the agent; its reason is above."
}

build() {
    local chosen
    chosen=$(chosen_extras)
    release=$(mktemp -d "$home/release-XXXXXX")
    chmod 755 "$release"
    say "Making a virtualenv in $home"
    # apt's pip and setuptools serve: unpacking new ones would be most of the work.
    python3 -m venv --without-pip --system-site-packages "$release" >&2 || fail "could not make a virtualenv."
    # Never apt's paho: Bookworm's is too old, and Trixie's may go with whatever brought it.
    pip_install --ignore-installed "$(grep -o -m 1 'paho-mqtt[^"]*' "$project/pyproject.toml")"
    # From a copy, or pip would leave files of root's in the clone.
    mkdir "$scratch/source"
    cp -r "$project"/{pyproject.toml,README.md,LICENSE,agent,icid_lite} "$scratch/source"
    pip_install --no-build-isolation "$scratch/source${chosen:+[$chosen]}"
    # Kept with the release, so that a failed upgrade leaves the old choice too.
    echo "$chosen" >"$release/extras"
}

accepts_config() { "$1/bin/$name" check -c "$config" >/dev/null; }

try_out() {
    local alerts
    "$release/bin/python" -I -c 'import agent.daemon.service, agent.daemon.control, agent.inputs.serial_port' ||
        fail "the new version cannot be loaded."
    ! wants notify || "$release/bin/python" -I -c 'import apprise' || fail "Apprise cannot be loaded."
    ! wants web || "$release/bin/python" -I -c 'import flask, waitress' || fail "Flask cannot be loaded."
    alerts=$(awk 'BEGIN { for (i = 0; i < 600; i++) print rand() + 10 * (i >= 400) }' |
        "$release/bin/$name" replay - --window 20 2>"$scratch/trial") || true
    if [[ $alerts != *'"change"'* ]]; then
        cat "$scratch/trial" >&2
        fail "the new version did not find a plain change in a trial."
    fi
    # A config that needs the service's environment fails here under both versions.
    if [[ $previous ]] && accepts_config "$previous" 2>/dev/null; then
        accepts_config "$release" || fail "the new version refuses the config; its reason is above."
    fi
}

set_up_user_and_config() {
    getent group "$name" >/dev/null || groupadd --system "$name"
    getent passwd "$name" >/dev/null ||
        useradd --system --gid "$name" --home-dir "$state" --no-create-home --shell /usr/sbin/nologin "$name"
    # Some udev rules give USB adapters to plugdev in place of dialout.
    if getent group plugdev >/dev/null; then
        usermod --append --groups plugdev "$name"
    fi
    # The folder keeps others out whatever a file's mode, and hands its group to each new file.
    install -d -o root -g "$name" -m 2750 "$settings"
    if [[ ! -e $config ]]; then
        cp "$project/systemd/$(starter_config)" "$config"
        if wants notify && on_terminal; then
            ask_for_url
        fi
    fi
    chgrp "$name" "$config"
    chmod 640 "$config"
}

point_to() {
    ln -sfn "$1" "$venv.new"
    mv -T "$venv.new" "$venv"
}

# A running agent holds its config in memory. If the file is broken, no version could start again.
require_sound_config() {
    if systemd_runs && systemctl --quiet is-active "$name"; then
        systemctl reload "$name" 2>/dev/null ||
            fail "the running agent refuses $config (see: journalctl -u $name). Mend it, or stop the service."
    fi
}

stop_service() {
    switched=yes
    systemctl stop "$name"
    # The new version may write state that the old one cannot read.
    if [[ $was == active ]]; then
        cp -a "$state/." "$scratch/state.new"
        mv "$scratch/state.new" "$scratch/state"
    fi
}

start_service() {
    local name=$1 began pid
    began=$(date +%s)
    if systemctl start "$name" 2>/dev/null; then
        pid=$(systemctl show --value -p MainPID "$name")
        sleep 3 # a few turns of its loop
        [[ $pid != 0 && $(systemctl show --value -p MainPID "$name") == "$pid" ]] && return
    fi
    journalctl --quiet --no-pager --output cat --unit "$name" --since "@$began" --lines 20 >&2
    return 1
}

switch() {
    sync --file-system "$release" # or a power cut could leave the link pointing at empty files
    [[ ! -e $unit ]] || cp -a "$unit" "$scratch/unit"
    if systemd_runs && [[ $previous && -e $unit ]]; then
        was=$(systemctl is-active "$name") || true
        stop_service
    fi
    switched=yes
    point_to "$release"
    install -m 644 "$project/systemd/$name.service" "$unit"
    ln -sfn "$venv/bin/$name" "$command"
    [[ $previous && -e $scratch/unit ]] || systemctl --quiet enable "$name"
    if systemd_runs; then
        systemctl daemon-reload
        if [[ $was == active ]]; then
            start_service "$name" || fail "the new version does not run as a service; its log is above."
        elif [[ $was != inactive ]]; then # what its owner has stopped stays so
            start_service "$name" || say "warning: the service does not run; its log is above."
        fi
    fi
    previous=$release release='' switched=''
}

remove_page() {
    [[ -e $page_unit ]] || return 0
    ! systemd_runs || systemctl stop "$page"
    systemctl --quiet disable "$page"
    rm "$page_unit"
    if systemd_runs; then
        systemctl daemon-reload
        systemctl reset-failed "$page" 2>/dev/null || true
    fi
}

# After the switch, and no part of it: a page whose port is taken is no reason to put back the agent.
set_up_page() {
    local new=''
    [[ -e $page_unit ]] || new=yes
    install -m 644 "$project/systemd/$page.service" "$page_unit"
    [[ ! $new ]] || systemctl --quiet enable "$page"
    systemd_runs || return 0
    systemctl daemon-reload
    if [[ $new || $(systemctl is-active "$page") != inactive ]]; then
        systemctl stop "$page"
        start_service "$page" || say "warning: the page does not run; its log is above."
    fi
}

switch_back() {
    ! systemd_runs || systemctl stop "$name"
    point_to "$previous"
    [[ ! -e $scratch/unit ]] || cp -a "$scratch/unit" "$unit"
    if [[ -d $scratch/state ]]; then
        find "$state/" -mindepth 1 -delete
        cp -a "$scratch/state/." "$state"
    fi
    ! systemd_runs || systemctl daemon-reload
    [[ $was != active ]] || systemctl start "$name"
}

clean_up() {
    local code=$? each
    set +e
    trap '' HUP INT TERM PIPE
    [[ ! $switched || ! $previous ]] || switch_back
    for each in "$scratch" "$home"/release-*; do
        [[ $each -ef $venv ]] || rm -rf "$each"
    done
    rmdir --ignore-fail-on-non-empty "$home"
    ((code == 0)) || [[ ! $previous ]] || say "The version that was installed is still in place."
}

say_what_extras_need() {
    ! wants notify || has_notify_key || say "For alerts on a phone, put a URL under \`notify\` in $config."
    ! wants web || propose_page_address
    say_what_discovery_needs
}

install_or_upgrade() {
    local upgrade=''
    if ! command -v apt-get >/dev/null || ! command -v systemctl >/dev/null; then
        fail "this installer needs apt and systemd. Elsewhere, use pip in a virtualenv: pip install $project"
    fi
    python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null ||
        fail "the system's python3 must be 3.11 or newer, as it is from Bookworm on."
    [[ -L $venv || ! -e $venv ]] || fail "$venv was not made by this script; move it away."
    [[ ! -d $venv ]] || previous=$(readlink -f "$venv") upgrade=yes
    rm -rf "$scratch"
    mkdir -p "$home"
    mkdir -m 700 "$scratch"
    trap clean_up EXIT
    trap 'exit 1' HUP INT TERM
    require_sound_config
    choose_extras
    choose_discovery
    install_packages
    build
    try_out
    set_up_user_and_config
    switch
    if wants web; then set_up_page; else remove_page; fi
    if [[ $upgrade ]]; then
        say "Upgraded to $("$command" --version). The config and the state are kept."
        [[ $was != inactive ]] || say "The service was stopped, and still is: sudo systemctl start $name"
    else
        say_what_is_next
    fi
    say_what_extras_need
    offer_test
}

uninstall() {
    remove_page
    if [[ -e $unit ]]; then
        ! systemd_runs || systemctl stop "$name"
        systemctl --quiet disable "$name"
    fi
    [[ $(readlink "$command") != "$home"/* ]] || rm "$command"
    rm -rf "$unit" "$home"
    if systemd_runs; then
        systemctl daemon-reload
        systemctl reset-failed "$name" 2>/dev/null || true
    fi
    say "Removed $name."
    if getent passwd "$name" >/dev/null; then
        say "Its config, state and user are kept. To remove those too:"
        say "  sudo rm -rf $settings $state $unit.d $page_unit.d && sudo userdel $name"
    fi
}

action=install_or_upgrade
for flag; do
    case $flag in
        --notify | --plot | --web | --discover) wanted[${flag#--}]=yes ;;
        --no-notify | --no-plot | --no-web | --no-discover) wanted[${flag#--no-}]=no ;;
        -h | --help) echo "$usage" && exit ;;
        *)
            [[ $* == --uninstall ]] || { say "$usage" && exit 2; }
            action=uninstall
            ;;
    esac
done
((EUID == 0)) || fail "this needs root: sudo $0${*:+ $*}"
exec 9>"/run/$name-install.lock"
flock --nonblock 9 || fail "another run of this script is at work."
"$action"
