# stepwell-test-noshell:1, which has only /echo. This variant of busybox is static, and acts as its file's name says.
FROM busybox:1.37-musl AS busybox

FROM scratch
COPY --from=busybox /bin/busybox /echo
USER 65532
