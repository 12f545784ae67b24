# Holds a Pod's namespaces. Like Kubernetes' own pause, `catatonit -P` only waits, and reaps orphans.
FROM scratch
COPY catatonit /pause
USER 65535:65535
ENTRYPOINT ["/pause", "-P"]
