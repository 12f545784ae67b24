# The operator's image. tests/integration/image replays the build stage without Docker, so keep it to ENV, WORKDIR, COPY and RUN.
ARG PYTHON_VERSION=3.11

FROM python:${PYTHON_VERSION}-slim AS build
# The root is read-only at run time, so bytecode must be there already, and stay valid whatever the files' dates.
ENV UV_COMPILE_BYTECODE=1 PYC_INVALIDATION_MODE=UNCHECKED_HASH UV_PYTHON_DOWNLOADS=never
# hack/slim.py edits installed files, which must not be links into uv's cache.
ENV UV_LINK_MODE=copy
WORKDIR /build
# hadolint ignore=DL3008,DL3009
RUN apt-get update && apt-get install --yes --no-install-recommends binutils
COPY pyproject.toml requirements.lock ./
# hadolint ignore=DL3013
RUN pip install --no-cache-dir --target /build/tools "$(grep -o '^uv==[0-9.]*' requirements.lock)"
# pyproject.toml chooses the packages, which leaves out the development tools. The lock gives versions and hashes.
RUN tools/bin/uv venv --python python3 /opt/stepwell \
    && tools/bin/uv pip install --python /opt/stepwell --only-binary :all: --require-hashes \
        --requirements pyproject.toml --extra mcp --constraints requirements.lock
COPY README.md LICENSE ./
COPY operator operator
COPY hack/slim.py ./
RUN tools/bin/uv pip install --python /opt/stepwell --no-deps . && /opt/stepwell/bin/python -I slim.py

FROM python:${PYTHON_VERSION}-slim
LABEL org.opencontainers.image.title="Stepwell" org.opencontainers.image.licenses="Apache-2.0"
# The base image has no bytecode for the standard library, which every start would otherwise compile.
RUN python3 -m compileall -q -x '/(site-packages|tests?)/' \
    "$(python3 -c 'import sysconfig; print(sysconfig.get_path("stdlib"))')"
COPY --from=build /opt/stepwell /opt/stepwell
# The uid, ours or one that the cluster picks, is not in /etc/passwd. Libraries ask for its name and its home.
ENV PATH=/opt/stepwell/bin:$PATH USER=stepwell HOME=/tmp
# A number, so that a kubelet can verify runAsNonRoot.
USER 65532:65532
ENTRYPOINT ["stepwell"]
CMD ["operator"]
