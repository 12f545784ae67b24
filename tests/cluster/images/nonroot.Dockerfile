# stepwell-test-nonroot:1, whose user has no name and owns no file.
FROM busybox:1.37
USER 1000:1000
