"""Installs programs from conda-forge with micromamba, once, into the user's cache folder."""

import hashlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from hack.errors import SetupError
from hack.files import locked, remove_tree

# The user's settings for mirrors, proxies and certificates still hold. Their channels and pins do not.
_FLAGS = ("--yes", "--channel=conda-forge", "--override-channels", "--no-pin")
_SETTINGS = {"MAMBA_OVERRIDE_CHANNELS_ENABLED": "true"}


def cache_folder() -> Path:
    """Where all that was built or downloaded is kept, for every checkout."""
    usual = Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")
    return Path(os.environ.get("XDG_CACHE_HOME") or usual).absolute() / "stepwell"


def say(message: str) -> None:
    """In one write, since a download and a build report from two threads."""
    sys.stderr.write(f"{message}\n")


def is_available() -> bool:
    return shutil.which("micromamba") is not None


def prefix(*specs: str, relocate: str | Path | None = None) -> Path:
    """Where these packages are, or will be. The folder exists only once it is complete."""
    key = json.dumps([sorted(specs), str(relocate or "")])
    return cache_folder() / "conda" / hashlib.sha256(key.encode()).hexdigest()[:16]


def ensure(*specs: str, relocate: str | Path | None = None) -> Path:
    """Install packages such as `postgresql=17` unless they are there, and return their prefix.

    With `relocate`, the programs expect to be copied to that path, as into an image.
    """
    target = prefix(*specs, relocate=relocate)
    if target.exists():
        return target
    if not is_available():
        raise SetupError(f"Installing {', '.join(specs)} needs micromamba, which is not on the PATH.")
    target.parent.mkdir(parents=True, exist_ok=True)
    with locked(target.parent, "Waiting for another install from conda-forge to finish."):
        if not target.exists():
            say(f"Installing {', '.join(specs)} from conda-forge, once.")
            _install(specs, target, relocate or target)
    return target


def _install(specs: tuple[str, ...], target: Path, final_path: str | Path) -> None:
    for abandoned in target.parent.glob(".draft-*"):
        remove_tree(abandoned)
    # Each draft has a new name, since the micromamba of a killed command may still be writing to the last one.
    with tempfile.TemporaryDirectory(prefix=".draft-", dir=target.parent) as scratch:
        draft = Path(scratch, "prefix")
        places = [f"--root-prefix={target.with_name('root')}", f"--prefix={draft}", f"--relocate-prefix={final_path}"]
        command = ["micromamba", "create", *_FLAGS, *places, *specs]
        task = f"Installing {', '.join(specs)} from conda-forge"
        try:
            subprocess.run(
                command,
                env=os.environ | _SETTINGS,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                check=True,
            )
        except subprocess.CalledProcessError as error:
            raise SetupError(f"{task} failed:\n" + "\n".join(error.stderr.splitlines()[-20:])) from None
        except OSError as error:
            raise SetupError(f"{task} failed: {error}") from None
        draft.replace(target)
