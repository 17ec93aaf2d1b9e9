# shellcheck shell=bash
# Sourced by demo and test. `use_virtualenv EXTRA` makes or reuses a virtualenv that holds the project
# with that extra, and sets $venv. It writes only to stderr. $PYTHON picks the interpreter of a new
# virtualenv, and $ICID_VENV its place.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd -P)
venv=${ICID_VENV:-$root/.venv}
[[ $venv == /* ]] || venv=$PWD/$venv

fail() {
    echo "error: $*" >&2
    exit 1
}

is_recent() {
    "$1" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null
}

find_python() {
    local candidates=(python3 python3.13 python3.12 python3.11 python) candidate
    [[ -z ${PYTHON:-} ]] || candidates=("$PYTHON")
    for candidate in "${candidates[@]}"; do
        if is_recent "$candidate"; then
            echo "$candidate"
            return
        fi
    done
    fail "Python 3.11 or newer is needed (tried: ${candidates[*]}). Install it, or set PYTHON to its path."
}

use_virtualenv() {
    local extra=$1 python wanted
    local stamp=$venv/installed-$extra
    # An editable install goes stale only when the checkout moves or its dependencies change.
    wanted="$root $(cksum <"$root/pyproject.toml")"
    if is_recent "$venv/bin/python" && [[ -f $stamp && $(<"$stamp") == "$wanted" ]]; then
        return
    fi
    if ! is_recent "$venv/bin/python" || ! "$venv/bin/python" -c 'import pip' 2>/dev/null; then
        python=$(find_python) || exit
        "$python" -c 'import ensurepip, venv' 2>/dev/null ||
            fail "$python cannot make a virtualenv. On Debian or Raspberry Pi OS: sudo apt install python3-venv"
        echo "Making a virtualenv in $venv" >&2
        rm -f "$venv"/installed-* "$venv"/bin/python*
        "$python" -m venv "$venv" >&2 || fail "could not make a virtualenv in $venv. Set ICID_VENV to another place."
    fi
    echo "Installing icid-agent[$extra]; later runs skip this" >&2
    "$venv/bin/python" -m pip install --quiet --disable-pip-version-check --prefer-binary --no-compile \
        --editable "${root}[$extra]" >&2 </dev/null || fail "pip could not install the project; its reason is above."
    echo "$wanted" >"$stamp"
}
