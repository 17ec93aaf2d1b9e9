# shellcheck shell=bash
# Sourced by the checks that run inside a throwaway system. The first that fails ends the script.
set -euo pipefail
if [[ ! -e /throwaway ]]; then
    echo "error: this would wreck a real system; run scripts/test-install or scripts/test-unit" >&2
    exit 1
fi

installer=/src/systemd/install.sh
# shellcheck disable=SC2034
config=/etc/icid-agent/config.yaml
output=$(mktemp) # of the latest check

# expect WHAT COMMAND...
expect() {
    if "${@:2}" >"$output.new" 2>&1; then
        mv "$output.new" "$output"
        echo "ok      $1"
    else
        echo "FAILED  $1"
        cat "$output.new"
        exit 1
    fi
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
    local text
    ! text=$("${@:2}" 2>&1) && prints "$1" echo "$text"
}

eventually() {
    local deadline=$((SECONDS + 120))
    until "$@" >/dev/null 2>&1 || ((SECONDS > deadline)); do sleep 0.5; done
    "$@"
}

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
