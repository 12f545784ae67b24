"""Builds every image that a node is given, and returns their archives."""

import shutil
from pathlib import Path

import yaml

from hack import conda
from hack.files import CHECKOUT
from hack.realnode import base_images
from hack.realnode.builder import Builder
from hack.realnode.components import PAUSE_IMAGE
from hack.realnode.shell import say

_TEST_IMAGES = CHECKOUT / "tests" / "cluster" / "images"


def build_all() -> list[Path]:
    builder = _builder()
    with builder.session():
        say(f"Building the images that have changed. Base images: {base_images.choice()}.")
        ids = {base_images.PYTHON: base_images.python(builder)}
        stepwell = _stepwell(builder)
        ids[base_images.POSTGRES] = base_images.postgres(builder)
        ids[base_images.BUSYBOX] = base_images.busybox(builder)
        ids[PAUSE_IMAGE] = _pause(builder)
        for dockerfile in sorted(_TEST_IMAGES.glob("*.Dockerfile")):
            name = f"stepwell-test-{dockerfile.stem}:1"
            ids[name] = builder.build(dockerfile, _TEST_IMAGES, name)
        return [stepwell, *(builder.archive(image_id, name) for name, image_id in ids.items())]


def build_stepwell() -> Path:
    builder = _builder()
    with builder.session():
        base_images.python(builder)
        return _stepwell(builder)


def _builder() -> Builder:
    # Each choice has its own store, so that a stand-in is never taken for the real image.
    choice = base_images.choice()
    return Builder(conda.cache_folder() / "images" / choice, may_pull=choice == "pull")


def _stepwell(builder: Builder) -> Path:
    """Under the name that the chart asks for when it is given no values."""
    chart, values = (
        yaml.safe_load((CHECKOUT / "charts" / "stepwell" / file).read_text()) for file in ("Chart.yaml", "values.yaml")
    )
    name = f"{values['image']['repository']}:{values['image']['tag'] or chart['appVersion']}"
    archive = builder.archive(builder.build(CHECKOUT / "Dockerfile", CHECKOUT, name), name)
    say(f"{name} takes {archive.stat().st_size / 1e6:.0f} MB uncompressed.")
    return archive


def _pause(builder: Builder) -> str:
    context = builder.scratch / "pause"
    context.mkdir()
    shutil.copy(shutil.which("catatonit") or "catatonit", context)
    return builder.build(base_images.RECIPES / "pause.Dockerfile", context, PAUSE_IMAGE)
