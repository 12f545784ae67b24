"""Runs one program to its end, and turns its failure into an error that shows its last words."""

import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path

from hack.errors import SetupError


def run(*command: str | Path, task: str = "", environment: Mapping[str, str] | None = None) -> str:
    task = task or " ".join(map(str, command))
    try:
        done = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=environment,
            text=True,
            errors="replace",
            check=False,
        )
    except OSError as error:
        raise SetupError(f"{task} failed: {error}") from None
    if done.returncode:
        raise SetupError(f"{task} failed:\n{last_lines(done.stdout)}")
    return done.stdout


def last_lines(text: str) -> str:
    return "\n".join(text.splitlines()[-30:])


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)
