# shellcheck shell=bash disable=SC2154
# Sourced by install.sh: which extras are wanted, what they need, and the questions that a terminal is asked.

extras=(notify plot web)
declare -A wanted=() # yes or no, by extra, and for discovery
# From apt, as these have compiled parts. Apprise has none, and Bookworm's is too old, so pip brings it.
# shellcheck disable=SC2034
declare -A packages_of=([notify]='' [plot]='python3-matplotlib python3-tqdm' [web]='python3-flask python3-waitress')
declare -A question=(
    [notify]="Send alerts to a phone (ntfy, Telegram, e-mail and others)?"
    [plot]="Put a chart in each of them? That installs matplotlib, which is large."
    [web]="Serve a page that shows what each sensor did?"
)

wants() { [[ ${wanted[$1]:-} == yes ]]; }

on_terminal() { [[ -t 0 && -t 2 ]]; }

agrees() {
    local answer
    while read -r -p "$1 [Y/n] " answer; do
        case ${answer,,} in
            '' | y | yes) return 0 ;;
            n | no) return 1 ;;
        esac
    done
    say
    return 1
}

# A flag decides; or else what the installed release has; or else the owner, if this is a terminal.
choose_extras() {
    local extra
    for extra in "${extras[@]}"; do
        [[ ! ${wanted[$extra]:-} ]] || continue
        wanted[$extra]=no
        if [[ -f $venv/extras ]]; then
            ! grep -qw "$extra" "$venv/extras" || wanted[$extra]=yes
        elif on_terminal && { [[ $extra != plot ]] || wants notify; } && agrees "${question[$extra]}"; then
            wanted[$extra]=yes
        fi
    done
}

# Such as "notify,web".
chosen_extras() {
    local extra chosen=() IFS=,
    for extra in "${extras[@]}"; do
        ! wants "$extra" || chosen+=("$extra")
    done
    echo "${chosen[*]}"
}

has_notify_key() { grep -qE '^notify(_file)?:' "$config"; }

# The URL is a secret, so it passes through no program's arguments.
ask_for_url() {
    local url
    say "Where should alerts go? For the ntfy app, subscribe there to a topic that nobody can guess, and give"
    say "ntfys://ntfy.sh/THAT-TOPIC. docs/phone.md has the other services."
    while read -r -p "Apprise URL (or Enter, to add it later): " url && [[ $url ]]; do
        { cat "$config" && echo "notify: ['${url//\'/\'\'}']"; } >"$scratch/config.yaml"
        if "$release/bin/$name" check -c "$scratch/config.yaml" >/dev/null; then
            cat "$scratch/config.yaml" >"$config"
            return
        fi
    done
}

# Prints the page's host and port, and whether it has a password and a url. Fails if the config is broken.
page_settings() {
    "$venv/bin/python" -I -c '
import sys
from agent.config import load
web = load(sys.argv[1], need_streams=False).web
print(web.host, web.port, bool(web.password_file), bool(web.url))' "$config" 2>/dev/null
}

# It only prints, as opening the page to the network is for the owner to decide.
propose_page_address() {
    local host port has_password has_url address machine=${HOSTNAME%%.*}
    read -r host port has_password has_url < <(page_settings) && [[ $has_url == False ]] || return 0
    address=$host
    [[ $host != *:* ]] || address="[$host]"
    case $host in
        127.* | localhost | ::1)
            say "The page is at http://$address:$port, on this machine only. A phone needs it open to your network."
            host=0.0.0.0 address=${machine,,}.local
            ;;
        0.0.0.0 | ::) address=${machine,,}.local ;;
    esac
    say "For a link to the page in each message, set these in $config:"
    say "  web:"
    say "    host: '$host'"
    [[ $has_password == True ]] || say "    password_file: web-password"
    say "    url: http://$address:$port"
    [[ $has_password == True ]] || say "Write a password in that file: sudo nano ${config%/*}/web-password"
    [[ $address != *.local ]] || has_package avahi-daemon ||
        say "Let phones find $address: sudo apt install avahi-daemon"
    say "Then: sudo systemctl restart icid-agent icid-agent-web"
    say "Behind a proxy, keep your \`host\`, and give the proxy's address as \`url\`. See docs/phone.md."
}

offer_test() {
    if on_terminal && systemd_runs && systemctl --quiet is-active "$name" &&
        { has_notify_key || has_broker; } && agrees "Send a test alert now?"; then
        "$command" test -c "$config" >&2 && return
    fi
    say "To send a test alert: sudo icid-agent test"
}
