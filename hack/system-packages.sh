#!/bin/sh
# Installs Debian's packages for the tests, and neither starts nor enables a service.
# With no argument, Prometheus and Chromium. When it cannot, it says so and succeeds: the tests that need them then
# skip, or fail in CI. With `node`, what a real node needs. When it cannot, it fails.
set -eu

policy="${DPKG_ROOT:-}/usr/sbin/policy-rc.d"

# Each package, after a program or a file that shows it is there. Docker's own containerd and runc will do.
node_packages="
buildah:buildah
catatonit:catatonit
conntrack:conntrack
containerd:containerd
ip:iproute2
iptables:iptables
mmdebstrap:mmdebstrap
mount:mount
runc:runc
/etc/ssl/certs/ca-certificates.crt:ca-certificates
/usr/lib/cni/bridge:containernetworking-plugins
/usr/share/keyrings/debian-archive-keyring.gpg:debian-archive-keyring
"

has() {
  case $1 in
  /*) [ -e "${DPKG_ROOT:-}$1" ] ;;
  *) command -v "$1" >/dev/null ;;
  esac
}

give_up() {
  echo "$wanted is not installed, $1. The tests that need it cannot run." >&2
  exit "$failure"
}

as_root() {
  if [ "$(id -u)" = 0 ]; then "$@"; else sudo -n "$@"; fi
}

install_packages() {
  as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-remove --no-install-recommends "$@" >/dev/null ||
    give_up "because apt-get failed"
}

restore_policy() {
  as_root rm -f "$policy"
  if [ -e "$policy.before-stepwell" ]; then as_root mv "$policy.before-stepwell" "$policy"; fi
}

prepare_apt() {
  has apt-get || give_up "and there is no apt-get"
  as_root true 2>/dev/null || give_up "and that takes root: sudo hack/system-packages.sh$argument"

  echo "Installing from Debian, without services: $1"
  # Debian starts a service as it installs it, on every address, unless this file forbids it.
  if [ -e "$policy" ]; then as_root mv "$policy" "$policy.before-stepwell"; fi
  trap restore_policy EXIT
  trap 'exit 1' HUP INT TERM
  printf '#!/bin/sh\nexit 101\n' | as_root tee "$policy" >/dev/null
  as_root chmod 755 "$policy"

  # One broken source fails the update, though the package may well come from another.
  as_root apt-get update -qq || true
}

for_tests() {
  if has prometheus && has promtool && has chromium; then return; fi
  prepare_apt "prometheus chromium"
  if ! has prometheus; then
    install_packages prometheus
    # It would otherwise start at the next boot.
    as_root update-rc.d prometheus disable
  fi
  # Later releases of Debian package it apart.
  has promtool || install_packages promtool
  has chromium || install_packages chromium
}

for_node() {
  for entry in $node_packages; do
    has "${entry%:*}" || set -- "$@" "${entry#*:}"
  done
  if [ $# = 0 ]; then return; fi
  prepare_apt "$*"
  install_packages "$@"
  for package; do
    case $package in
    containerd) disable_units "$package" containerd.service ;;
    containernetworking-plugins) disable_units "$package" cni-dhcp.service cni-dhcp.socket ;;
    esac
  done
}

# They would otherwise start at the next boot. Unlike systemctl, this helper is on every Debian.
disable_units() {
  owner=$1
  shift
  as_root env DPKG_MAINTSCRIPT_PACKAGE="$owner" deb-systemd-helper disable "$@"
}

case "$*" in
"")
  wanted="Prometheus or Chromium" argument="" failure=0
  for_tests
  ;;
node)
  wanted="A package for the real node" argument=" node" failure=1
  for_node
  ;;
*)
  echo "Usage: hack/system-packages.sh [node]" >&2
  exit 2
  ;;
esac
