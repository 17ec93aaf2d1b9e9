# shellcheck shell=bash
# Sourced by the checks that run inside a throwaway system.
set -euo pipefail
if [[ ! -e /throwaway ]]; then
    echo "error: this would wreck a real system; run scripts/test-install or scripts/test-unit" >&2
    exit 1
fi

installer=/src/systemd/install.sh
# shellcheck disable=SC2034
config=/etc/icid-agent/config.yaml
output=$(mktemp) # of the latest check
failures=0

# expect WHAT COMMAND...
expect() {
    if "${@:2}" >"$output" 2>&1; then
        echo "ok      $1"
    else
        echo "FAILED  $1"
        cat "$output"
        [[ ! -d /run/systemd/system ]] || journalctl --no-pager --unit 'icid-agent*' --lines 15
        failures=$((failures + 1))
    fi
}

verdict() {
    if ((failures)); then
        echo "$failures checks failed."
        exit 1
    fi
    echo "All checks passed."
}

fails() { ! "$@"; }

# prints PATTERN COMMAND...
prints() {
    local text
    text=$("${@:2}" 2>&1) || true
    echo "$text"
    grep -qE -- "$1" <<<"$text"
}

# fails_saying PATTERN COMMAND...
fails_saying() {
    local text code=0
    text=$("${@:2}" 2>&1) || code=$?
    prints "$1" echo "$text" && ((code))
}

eventually() {
    local deadline=$((SECONDS + 120))
    until "$@" >/dev/null 2>&1 || ((SECONDS > deadline)); do sleep 0.5; done
    "$@"
}

# typed TEXT COMMAND: runs it on a terminal.
typed() { printf '%b' "$1" | script --quiet --return --command "$2" /dev/null; }

# upgrade_to VERSION [FILE LINE]: the installer of a copy of the project, with LINE added to FILE.
upgrade_to() {
    rm -rf /next
    cp -r /src /next
    sed -i "s/^__version__ = .*/__version__ = \"$1\"/" /next/agent/__init__.py
    (($# == 1)) || echo "$3" >>"/next/$2"
    "/next/${installer#/src/}"
}

# 30 intervals of noise, and then a step.
readings() { awk 'BEGIN { for (i = 0; i < 2000; i++) print rand() + 10 * (i >= 1500) }'; }
