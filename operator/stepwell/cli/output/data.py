"""Prints values as JSON or YAML, for `--output`."""

import json
from enum import StrEnum

from stepwell.cli.output.terminal import print_out


class Format(StrEnum):
    JSON = "json"
    YAML = "yaml"


def print_data(value: object, output: str) -> None:
    """`output` is json or yaml. Both escape what a terminal would take as a command."""
    if output == Format.YAML:
        import yaml

        print(yaml.safe_dump(json.loads(json.dumps(value)), sort_keys=False, allow_unicode=True), end="", flush=True)
    else:
        print(json.dumps(value, indent=2), flush=True)


def print_value(value: object, output: str | None) -> None:
    if output:
        print_data(value, output)
    else:
        print_out(json.dumps(value, indent=2, ensure_ascii=False))


def print_in_stream(value: object, output: str) -> None:
    if output == Format.JSON:
        print(json.dumps(value), flush=True)
    else:
        print("---")
        print_data(value, output)
