"""The steps of a release that need no registry: checking its tag, and packaging the chart for its image."""

import argparse
import re
import shutil
import sys
import tempfile
import tomllib
from pathlib import Path

import yaml

from hack.commands import Commands
from hack.errors import SetupError
from hack.files import CHECKOUT

_CHART = Path("charts", "stepwell")
_TAG = re.compile(r"v((?:0|[1-9]\d*)(?:\.(?:0|[1-9]\d*)){2})")
_REPOSITORY = re.compile(r"[a-z0-9][a-z0-9.-]*(:\d+)?(/[a-z0-9]+([._-]+[a-z0-9]+)*)+")
# Edited as text, since `helm show values` is where users read the comments.
_DEFAULT_REPOSITORY = re.compile(r"^image:\n(?: +#.*\n)*  repository: .*\n", re.MULTILINE)


def check_tag(tag: str, checkout: Path = CHECKOUT) -> str:
    """Return the tag's version, if it is the package's and the chart's."""
    if not (found := _TAG.fullmatch(tag)):
        raise SetupError(f"The tag is {tag!r}, but must have the form vX.Y.Z, such as v1.2.0.")
    chart = yaml.safe_load((checkout / _CHART / "Chart.yaml").read_text())
    versions = {
        "version in pyproject.toml": tomllib.loads((checkout / "pyproject.toml").read_text())["project"]["version"],
        "version in Chart.yaml": chart["version"],
        "appVersion in Chart.yaml": chart["appVersion"],
    }
    if wrong := [f"{place} is {version}" for place, version in versions.items() if version != found[1]]:
        raise SetupError(f"The tag is {tag}, but {' and '.join(wrong)}. Make them agree, commit, and tag again.")
    return found[1]


def package_chart(tag: str, repository: str, destination: Path, checkout: Path = CHECKOUT) -> Path:
    """Write a chart archive whose default image is in `repository`, and return it."""
    version = check_tag(tag, checkout)
    if not _REPOSITORY.fullmatch(repository):
        raise SetupError(
            f"The image's repository is {repository!r}, but must be HOST/PATH in lower case, with no scheme or tag."
        )
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        chart = shutil.copytree(checkout / _CHART, scratch / _CHART.name)
        values = chart / "values.yaml"
        text, count = _DEFAULT_REPOSITORY.subn(f"image:\n  repository: {repository}\n", values.read_text())
        if count != 1:
            raise SetupError(f"{_CHART / values.name} must have `repository` as the first key of `image`.")
        values.write_text(text)
        commands = Commands(scratch / "no-kubeconfig", scratch / "cache")
        commands.helm("package", str(chart), "--destination", str(destination))
    return destination / f"{_CHART.name}-{version}.tgz"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m hack.publish", description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    check = commands.add_parser("check", help="compare a tag with the versions in the checkout, and print its version")
    package = commands.add_parser("package", help="check the tag, package the chart, and print the archive's path")
    for command in (check, package):
        command.add_argument("tag", metavar="vX.Y.Z")
    package.add_argument("repository", help="where the image is published, such as registry.example.com/team/stepwell")
    package.add_argument("destination", type=Path, help="the folder for the archive")
    arguments = parser.parse_args()
    try:
        if arguments.command == "check":
            print(check_tag(arguments.tag))
        else:
            print(package_chart(arguments.tag, arguments.repository, arguments.destination))
    except SetupError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
