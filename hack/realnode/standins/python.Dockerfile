# Stands in for python:3.11-slim, which has Debian's users and no other.
FROM scratch
ADD root.tar /
RUN ["/bin/ln", "-s", "/usr/bin/python3", "/usr/local/bin/python"]
# SSL_CERT_FILE is OpenSSL's default. It makes uv read that file too, over which a build mounts the machine's own.
ENV PATH=/usr/local/bin:/usr/local/sbin:/usr/sbin:/usr/bin:/sbin:/bin LANG=C.UTF-8 \
    SSL_CERT_FILE=/etc/ssl/certs/ca-certificates.crt
CMD ["python3"]
