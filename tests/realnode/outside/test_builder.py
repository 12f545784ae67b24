"""A cached image is used only while its sources are the same, and a build leaves nothing outside the cache."""

import json
import os
import subprocess
import sys
import tarfile

import pytest

from hack.errors import SetupError
from hack.files import CHECKOUT
from hack.realnode.builder import Builder

DOCKERFILE = "FROM scratch AS build\nCOPY source /source\nFROM scratch\nCOPY --from=build /source /built\n"


@pytest.fixture
def context(tmp_path):
    (tmp_path / "context" / "source").mkdir(parents=True)
    (tmp_path / "context" / "source" / "file").write_text("one")
    (tmp_path / "context" / "Dockerfile").write_text(DOCKERFILE)
    return tmp_path / "context"


def build(context):
    builder = Builder(context.parent / "cache", may_pull=False)
    with builder.session():
        return builder.archive(builder.build(context / "Dockerfile", context, "example:1"), "example:1")


def content(archive):
    with tarfile.open(archive) as image:
        manifest = json.load(image.extractfile("manifest.json"))[0]
        assert [tag.partition("/")[2] for tag in manifest["RepoTags"]] == ["library/example:1"]
        with tarfile.open(fileobj=image.extractfile(manifest["Layers"][-1])) as layer:
            return layer.extractfile("built/file").read().decode()


def test_an_image_follows_the_content_of_its_sources_and_not_their_dates(context):
    source = context / "source" / "file"
    first = build(context)
    os.utime(source, (1, 1))
    assert build(context) == first
    source.write_text("two")
    os.utime(source, (1, 1))
    assert (content(first), content(build(context))) == ("one", "two")


def test_only_the_images_used_last_are_kept(context):
    archives = []
    for number in range(5):
        (context / "source" / "file").write_text(str(number))
        archives.append(build(context))
    assert [archive.exists() for archive in archives] == [False, True, True, True, True]


def test_a_failed_build_shows_why_and_the_next_one_works(context):
    (context / "Dockerfile").write_text("FROM scratch\nCOPY absent /\n")
    with pytest.raises(SetupError, match=r"(?s)Building example:1 from .*absent"):
        build(context)
    (context / "Dockerfile").write_text(DOCKERFILE)
    assert content(build(context)) == "one"


def test_a_build_writes_nothing_to_etc_or_var(context, tmp_path):
    # The machine may have buildah's files already, so the build sees /etc and /var through overlays that lack them.
    script = """
    for top in etc var; do
      mkdir -p $0/$top/mask $0/$top/written $0/$top/work
      mknod $0/$top/mask/cni c 0 0
      mount -t overlay overlay -o lowerdir=$0/$top/mask:/$top,upperdir=$0/$top/written,workdir=$0/$top/work /$top
    done
    exec "$@"
    """
    code = f"import pathlib, {__name__} as tests; tests.build(pathlib.Path({str(context)!r}))"
    command = ["unshare", "--mount", "sh", "-ec", script, tmp_path, sys.executable, "-c", code]
    subprocess.run(command, cwd=CHECKOUT, check=True)
    assert list(tmp_path.glob("cache/archives/*/*.tar"))
    assert list(tmp_path.glob("*/written/**/*")) == []
