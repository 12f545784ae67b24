#!/bin/bash
# What the chart relies on in postgres:17: on an empty folder, make the user and the database, then serve.
set -euo pipefail

if [ "$1" != postgres ]; then exec "$@"; fi

mkdir -p "$PGDATA"
# As in the real image, a folder that cannot be made private is left for Postgres to refuse.
chmod 700 "$PGDATA" || true
if [ "$(id -u)" = 0 ]; then
  chown -R postgres "$PGDATA"
  exec setpriv --reuid postgres --regid postgres --init-groups "$0" "$@"
fi

if [ ! -s "$PGDATA/PG_VERSION" ]; then
  user=${POSTGRES_USER:-postgres}
  database=${POSTGRES_DB:-$user}
  : "${POSTGRES_PASSWORD:?must be set for a new database}"
  # The real image sorts text as English, not by bytes.
  initdb --username "$user" --pwfile <(echo "$POSTGRES_PASSWORD") --locale-provider icu --icu-locale en-US
  echo "host all all all scram-sha-256" >>"$PGDATA/pg_hba.conf"
  printf '%s\n' "listen_addresses = '*'" "unix_socket_directories = '$PGHOST'" >>"$PGDATA/postgresql.conf"
  # The real image also serves on its socket alone for a moment, which can mislead a readiness probe.
  pg_ctl start --wait --options "-c listen_addresses=''"
  if [ "$database" != postgres ]; then createdb --username "$user" "$database"; fi
  pg_ctl stop --wait --mode fast
fi
exec "$@"
