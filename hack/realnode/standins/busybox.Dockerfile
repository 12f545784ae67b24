# Stands in for busybox:1.37, with two of its users.
FROM scratch AS package
ADD root.tar /

FROM scratch
COPY --from=package /bin/busybox /bin/busybox
RUN ["/bin/busybox", "sh", "-ec", "/bin/busybox --install /bin; \
    mkdir -p /etc /home /usr/bin; mkdir -m 700 /root; mkdir -p /tmp; chmod 1777 /tmp; ln -s /bin/env /usr/bin/env; \
    printf '%s\\n' root:x:0:0:root:/root:/bin/sh nobody:x:65534:65534:nobody:/home:/bin/false > /etc/passwd; \
    printf '%s\\n' root:x:0: nogroup:x:65534: > /etc/group"]
ENV PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin
CMD ["sh"]
