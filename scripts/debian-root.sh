# shellcheck shell=bash
# Sourced by test-install and test-unit, which run the installer in a throwaway Debian root and never on this
# machine. `new_root SUITE` makes one at $system, with the project in /src, and `inside` runs a command there.
#
# $DEBIAN_MIRROR replaces debootstrap's mirror. PIP_* and proxy variables are passed in. The blank root and
# the downloads are kept under build/platforms, or $ICID_PLATFORMS.

# shellcheck source=scripts/virtualenv.sh
source "$(dirname "${BASH_SOURCE[0]}")/virtualenv.sh"
export PATH=$PATH:/usr/sbin:/sbin

need() {
    command -v "$1" >/dev/null || fail "$1 is needed: sudo apt install ${2:-$1}"
}

# new_root SUITE [NAME]: it starts from the root that is kept as $folder/NAME, if there is one.
new_root() {
    local suite=${1:-} base=${2:-blank}
    [[ $suite == bookworm || $suite == trixie ]] || fail "usage: sudo -E $0 bookworm|trixie"
    ((EUID == 0)) || fail "this needs root: sudo -E $0 $suite"
    need debootstrap
    folder=$(realpath -m "${ICID_PLATFORMS:-$root/build/platforms}/root-$suite")
    downloads=$folder/downloads
    mkdir -p "$downloads"
    exec 8>"$folder/lock"
    flock 8 # runs share the downloads, so they take turns
    if [[ ! -d $folder/blank ]]; then
        echo "Making a Debian $suite root in $folder; later runs skip this" >&2
        rm -rf --one-file-system "$folder/unfinished"
        unshare --mount debootstrap --variant=minbase --cache-dir="$downloads" \
            --include=systemd,systemd-sysv,udev,dbus,ca-certificates,python3,sudo \
            "$suite" "$folder/unfinished" ${DEBIAN_MIRROR:+"$DEBIAN_MIRROR"} >"$folder/debootstrap.log" ||
            fail "debootstrap failed; see $folder/debootstrap.log"
        mv "$folder/unfinished" "$folder/blank"
    fi
    work=$(mktemp -d "$folder/run-XXXXXX")
    trap 'rm -rf --one-file-system "$work"' EXIT
    system=$work/system
    [[ -d $folder/$base ]] || base=blank
    cp -a "$folder/$base" "$system"
    [[ $base != blank ]] || cp --remove-destination /etc/resolv.conf "$system/etc"
    [[ -z ${PIP_CERT:-} ]] || cp "$PIP_CERT" "$system/etc/pip-cert.pem"
    echo force-unsafe-io >"$system/etc/dpkg/dpkg.cfg.d/quick"
    printf '#!/bin/sh\nexit 101\n' >"$system/usr/sbin/policy-rc.d" # packages start no daemons
    chmod +x "$system/usr/sbin/policy-rc.d"
    rm -rf "$system/src"
    mkdir "$system/src"
    cp -r "$root"/{pyproject.toml,README.md,LICENSE,agent,icid_lite,systemd,scripts} "$system/src"
    touch "$system/throwaway"
}

# Mounts and processes end with the command.
inside() {
    local passed=() variable
    for variable in $(compgen -e); do
        [[ $variable != PIP_* && ${variable,,} != *_proxy ]] || passed+=("$variable=${!variable}")
    done
    # shellcheck disable=SC2016
    unshare --mount --pid --fork --kill-child sh -ec '
        mount -t proc proc "$1/proc"
        mount --bind "$2" "$1/var/cache/apt/archives"
        system=$1; shift 2
        exec chroot "$system" "$@"' - "$system" "$downloads" \
        /usr/bin/env -i "${passed[@]}" ${PIP_CERT:+PIP_CERT=/etc/pip-cert.pem} HOME=/root LANG=C.UTF-8 \
        PATH=/usr/local/bin:/usr/sbin:/usr/bin DEBIAN_FRONTEND=noninteractive "$@"
}
