# Stands in for postgres:17. It is built on the Python stand-in, so that a node unpacks Debian once.
FROM python:3.11-slim
COPY postgres /opt/postgres
COPY postgres-entrypoint.sh /usr/local/bin/docker-entrypoint.sh
RUN groupadd --system --gid 999 postgres \
    && useradd --system --uid 999 --gid postgres --home-dir /var/lib/postgresql postgres \
    && install -d -o postgres -g postgres /var/lib/postgresql/data /var/run/postgresql
ENV PATH=$PATH:/opt/postgres/bin PGDATA=/var/lib/postgresql/data PGHOST=/var/run/postgresql
STOPSIGNAL SIGINT
ENTRYPOINT ["docker-entrypoint.sh"]
CMD ["postgres"]
