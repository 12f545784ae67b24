"""What a user installs works outside the checkout, with nothing but its declared dependencies."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from hack.files import CHECKOUT
from hack.local import Environment
from hack.release import CHART

UV = Path(sys.executable).with_name("uv")
pytestmark = pytest.mark.timeout(900)


def call(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def name_of(resource):
    return resource["metadata"]["name"]


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """A repository of the sources as they are now, committed or not."""
    folder = tmp_path_factory.mktemp("repository")
    shutil.copytree(CHECKOUT / "operator", folder / "operator")
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(CHECKOUT / name, folder)
    git = ["git", "-C", folder, "-c", "user.name=test", "-c", "user.email=test@example.com", "-c", "commit.gpgsign=no"]
    for arguments in (["init"], ["add", "."], ["commit", "-m", "Sources"]):
        call(*git, *arguments)
    return folder


@pytest.fixture(params=["wheel", "git"])
def installed(request, repository, tmp_path):
    requirement = f"git+{repository.as_uri()}"
    if request.param == "wheel":
        call(UV, "build", "--out-dir", tmp_path / "dist", repository)
        (requirement,) = (tmp_path / "dist").glob("*.whl")
    call(UV, "venv", "--python", sys.executable, tmp_path / "venv")
    call(
        UV,
        "pip",
        "install",
        "--python",
        tmp_path / "venv",
        "--constraints",
        CHECKOUT / "requirements.lock",
        requirement,
    )
    return tmp_path / "venv" / "bin" / "stepwell"


def test_it_runs_a_workflow_with_and_without_a_cluster(installed, tmp_path):
    example = shutil.copy(CHECKOUT / "examples" / "triage.yaml", tmp_path)
    assert json.loads(call(installed, "run", example, "--jobs", "local", cwd=tmp_path))["queue"] == "on-call"

    charted = [yaml.safe_load(path.read_text()) for path in (CHART / "files" / "crds").iterdir()]
    printed = yaml.safe_load_all(call(installed, "crds"))
    assert sorted(printed, key=name_of) == sorted(charted, key=name_of)

    environment = Environment(tmp_path / "local", stepwell=installed)
    try:
        environment.up()
        env = os.environ | environment.variables
        call("kubectl", "apply", "-f", example, env=env)
        call("kubectl", "wait", "swr/triage-1", "--for=condition=Succeeded", "--timeout=60s", env=env)
        assert (
            call("psql", "-Atc", "SELECT count(*) FROM stepwell.migrations", env["STEPWELL_DATABASE_URL"], env=env)
            != "0\n"
        )
    finally:
        environment.down()
