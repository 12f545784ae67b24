#!/bin/sh
# Installs Debian's Prometheus and Chromium for the tests, and neither starts nor enables a service.
# When it cannot, it says so and succeeds: the tests that need them then skip, or fail in CI.
set -eu

policy="${DPKG_ROOT:-}/usr/sbin/policy-rc.d"

has() { command -v "$1" >/dev/null; }

give_up() {
  echo "Prometheus or Chromium is not installed, $1. The tests that need it cannot run." >&2
  exit 0
}

as_root() {
  if [ "$(id -u)" = 0 ]; then "$@"; else sudo -n "$@"; fi
}

install_package() {
  as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends "$1" >/dev/null
}

restore_policy() {
  as_root rm -f "$policy"
  if [ -e "$policy.before-stepwell" ]; then as_root mv "$policy.before-stepwell" "$policy"; fi
}

if has prometheus && has promtool && has chromium; then exit 0; fi
has apt-get || give_up "and there is no apt-get"
as_root true 2>/dev/null || give_up "and that takes root: sudo hack/system-packages.sh"

echo "Installing Debian's prometheus and chromium packages, without services"
# Debian starts a service as it installs it, on every address, unless this file forbids it.
if [ -e "$policy" ]; then as_root mv "$policy" "$policy.before-stepwell"; fi
trap restore_policy EXIT
trap 'exit 1' HUP INT TERM
printf '#!/bin/sh\nexit 101\n' | as_root tee "$policy" >/dev/null
as_root chmod 755 "$policy"

# One broken source fails the update, though the package may well come from another.
as_root apt-get update -qq || true
if ! has prometheus; then
  install_package prometheus || give_up "because apt-get failed"
  # It would otherwise start at the next boot.
  as_root update-rc.d prometheus disable
fi
# Later releases of Debian package it apart.
has promtool || install_package promtool || give_up "because apt-get failed"
has chromium || install_package chromium || give_up "because apt-get failed"
