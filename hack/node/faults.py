"""The failures that a test can ask for, by image name or by annotation."""

import re
from enum import StrEnum

from hack.node.api import Json

ANNOTATION = "node.stepwell.dev/fault"

_HOST_LABEL = r"[a-zA-Z0-9](?:[a-zA-Z0-9-]*[a-zA-Z0-9])?"
_PATH_PART = r"[a-z0-9]+(?:(?:[._]|__|-+)[a-z0-9]+)*"
_IMAGE = re.compile(
    rf"(?:(?P<registry>localhost|{_HOST_LABEL}(?:\.{_HOST_LABEL})+|{_HOST_LABEL}(?=:)|\[[a-fA-F0-9:]+\])(?::\d+)?/)?"
    rf"{_PATH_PART}(?:/{_PATH_PART})*"
    r"(?::\w[\w.-]{0,127})?"
    r"(?:@(?:sha256:[a-f0-9]{64}|sha384:[a-f0-9]{96}|sha512:[a-f0-9]{128}))?",
    re.ASCII,
)


class Fault(StrEnum):
    OOM = "oom"
    UNSCHEDULABLE = "unschedulable"
    LOST = "lost"
    COLLECTED = "collected"


def has_fault(pod: Json, fault: Fault) -> bool:
    return bool(pod["metadata"].get("annotations", {}).get(ANNOTATION) == fault)


def is_valid_image(image: str) -> bool:
    return _IMAGE.fullmatch(image) is not None


def pull_error(image: str) -> str | None:
    """Why pulling this image fails, if it does."""
    parts = _IMAGE.fullmatch(image)
    if parts and (parts["registry"] or "").endswith(".invalid"):
        return f'failed to pull and unpack image "{image}": lookup {parts["registry"]}: no such host'
    if "does-not-exist" in image:
        return f'failed to pull and unpack image "{image}": not found'
    return None
