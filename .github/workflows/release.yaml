# docs/development/releasing.md says which variables and secrets this needs.
name: Release

on:
  push:
    tags: ["v[0-9]+.[0-9]+.[0-9]+"]

permissions: {}

concurrency:
  group: release-${{ github.ref }}

env:
  REGISTRY: ${{ vars.RELEASE_REGISTRY }}
  IMAGE: ${{ vars.RELEASE_REGISTRY }}/${{ vars.RELEASE_NAMESPACE }}/stepwell
  CHARTS: oci://${{ vars.RELEASE_REGISTRY }}/${{ vars.RELEASE_NAMESPACE }}/charts

# The runner comes with Docker and Helm.
jobs:
  # This job installs the development tools, so it gets no secrets.
  package:
    name: Check the tag, and package the chart
    runs-on: ubuntu-24.04
    timeout-minutes: 10
    permissions:
      contents: read
    outputs:
      version: ${{ steps.tag.outputs.version }}
    steps:
      - name: Check the variables
        env:
          NAMESPACE: ${{ vars.RELEASE_NAMESPACE }}
        run: |
          : "${REGISTRY:?Set the repository variable RELEASE_REGISTRY. See docs/development/releasing.md.}"
          : "${NAMESPACE:?Set the repository variable RELEASE_NAMESPACE. See docs/development/releasing.md.}"
      - uses: actions/checkout@v5
        with: {persist-credentials: false}
      - uses: actions/setup-python@v6
        with: {python-version: "3.11"}
      - run: make .venv/.ready
      - name: Check the tag
        id: tag
        run: |
          version=$(.venv/bin/python -m hack.publish check "$GITHUB_REF_NAME")
          echo "version=$version" >> "$GITHUB_OUTPUT"
      - name: Package the chart
        run: |
          STEPWELL_BIN_DIR=$(dirname "$(command -v helm)") \
            .venv/bin/python -m hack.publish package "$GITHUB_REF_NAME" "$IMAGE" dist
      - uses: actions/upload-artifact@v4
        with: {name: chart, path: dist, if-no-files-found: error}

  publish:
    name: Publish the image and the chart
    needs: package
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    environment: release
    permissions:
      contents: read
    env:
      VERSION: ${{ needs.package.outputs.version }}
    steps:
      - uses: actions/checkout@v5
        with: {persist-credentials: false}
      - uses: actions/download-artifact@v5
        with: {name: chart, path: dist}
      - uses: docker/setup-qemu-action@v3
        with: {platforms: arm64}
      - uses: docker/setup-buildx-action@v3
      - name: Log in
        env:
          USERNAME: ${{ secrets.RELEASE_USERNAME }}
          PASSWORD: ${{ secrets.RELEASE_PASSWORD }}
        run: |
          : "${USERNAME:?Set the secret RELEASE_USERNAME. See docs/development/releasing.md.}"
          : "${PASSWORD:?Set the secret RELEASE_PASSWORD. See docs/development/releasing.md.}"
          docker login "$REGISTRY" --username "$USERNAME" --password-stdin <<< "$PASSWORD"
          helm registry login "$REGISTRY" --username "$USERNAME" --password-stdin <<< "$PASSWORD"
      - name: Build each image, and run a workflow in it
        run: |
          for platform in linux/amd64 linux/arm64; do
            docker buildx build --platform "$platform" --tag candidate --load .
            docker run --rm --platform "$platform" --read-only --tmpfs /tmp --volume "$PWD/examples:/examples:ro" \
              candidate run /examples/hello.yaml --jobs local
          done
      - name: Publish the image
        run: |
          docker buildx build --platform linux/amd64,linux/arm64 --tag "$IMAGE:$VERSION" --push \
            --label "org.opencontainers.image.version=$VERSION" \
            --label "org.opencontainers.image.revision=$GITHUB_SHA" \
            --label "org.opencontainers.image.source=$GITHUB_SERVER_URL/$GITHUB_REPOSITORY" .
      # Last, so that no published chart names an image that is not there.
      - name: Publish the chart
        run: helm push "dist/stepwell-$VERSION.tgz" "$CHARTS"
      - name: Log out
        if: always()
        run: |
          docker logout "$REGISTRY"
          helm registry logout "$REGISTRY" || true
