#!/usr/bin/env bash
# Makes the root of test-unit bootable, and fetches all that its checks will need, as they have no network.
# shellcheck source=scripts/guest/expect.sh
source "$(dirname "$0")/expect.sh"

mkdir -p /etc/initramfs-tools/conf.d
echo MODULES=list >/etc/initramfs-tools/conf.d/small
printf '%s\n' virtio_pci virtio_blk ext4 crc32c >/etc/initramfs-tools/modules
eval "$(grep '^packages=' "$installer")"
# shellcheck source=systemd/extras.sh
source /src/systemd/extras.sh
read -ra packages <<<"${packages[*]} ${packages_of[*]}"
apt-get -qq update
# shellcheck disable=SC2154
apt-get -qq install --yes --no-install-recommends "${packages[@]}" linux-image-amd64 zstd iproute2 procps \
    mosquitto mosquitto-clients avahi-daemon libnss-mdns dnsmasq curl
python3 -m pip download --quiet --dest /wheels "paho-mqtt<3" apprise

echo guest >/etc/hostname
echo "127.0.0.1 localhost guest" >/etc/hosts
echo "nameserver 127.0.0.1" >/etc/resolv.conf
printf '%s\n' no-resolv host-record=broker.test,127.0.0.1 >/etc/dnsmasq.d/broker.conf
echo "192.0.2.1 broker.local" >>/etc/avahi/hosts
systemctl disable mosquitto
# These only slow the boot.
systemctl mask getty.target timers.target ldconfig.service systemd-{hwdb,journal-catalog}-update.service
cat >/etc/systemd/system/checks.service <<UNIT
[Unit]
After=multi-user.target
SuccessAction=poweroff-force
FailureAction=poweroff-force

[Service]
Environment=PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels LANG=C.UTF-8
ExecStart=/bin/bash -c 'bash /src/scripts/guest/chosen.sh >/dev/ttyS2 2>&1'
UNIT
systemctl add-wants multi-user.target checks.service
