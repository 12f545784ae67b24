"""The release workflow's steps that need no registry."""

import os
import re
import shutil
import subprocess
import sys
import tomllib

import pytest
import yaml

from hack import publish
from hack.commands import Commands
from hack.errors import SetupError
from hack.files import CHECKOUT
from hack.release import CHART
from tests.support.cluster import ensure_programs

VERSION = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["project"]["version"]
REPOSITORY = "registry.example.com:5000/team/stepwell"
WORKFLOW = yaml.safe_load((CHECKOUT / ".github" / "workflows" / "release.yaml").read_text())


@pytest.fixture
def checkout(tmp_path):
    shutil.copytree(CHART, tmp_path / "charts" / "stepwell")
    shutil.copy(CHECKOUT / "pyproject.toml", tmp_path)
    return tmp_path


@pytest.fixture
def helm(pytestconfig, tmp_path):
    ensure_programs(pytestconfig, "helm")
    return Commands(tmp_path / "no-kubeconfig", tmp_path / "cache").helm


def command(*arguments):
    full = [sys.executable, "-m", "hack.publish", *arguments]
    return subprocess.run(full, cwd=CHECKOUT, capture_output=True, text=True)


def test_the_checkouts_versions_agree():
    assert command("check", f"v{VERSION}").stdout == f"{VERSION}\n"


@pytest.mark.parametrize("tag", [VERSION, "v1.2", f"v{VERSION}-rc1", "v01.2.3", ""])
def test_a_tag_of_another_form(tag):
    done = command("check", tag)
    assert (done.returncode, done.stdout) == (1, "")
    assert done.stderr == f"The tag is {tag!r}, but must have the form vX.Y.Z, such as v1.2.0.\n"


@pytest.mark.parametrize(
    ("file", "key"),
    [("pyproject.toml", "version"), ("Chart.yaml", "version"), ("Chart.yaml", "appVersion")],
)
def test_a_version_that_differs_is_named(checkout, file, key):
    (path,) = checkout.rglob(file)
    path.write_text(re.sub(rf"(?m)^({key}\W+){VERSION}", r"\g<1>9.9.9", path.read_text()))
    with pytest.raises(SetupError, match=rf"but {key} in {file} is 9.9.9\. Make"):
        publish.check_tag(f"v{VERSION}", checkout)


def test_the_packaged_chart_differs_only_in_its_default_image(helm, tmp_path):
    done = command("package", f"v{VERSION}", REPOSITORY, tmp_path / "dist")
    assert done.returncode == 0, done.stderr
    archive = done.stdout.strip()
    assert f'image: "{REPOSITORY}:{VERSION}"' in helm("template", "stepwell", archive)
    assert "kind: CustomResourceDefinition" in helm("template", "stepwell", archive)

    shown, own = helm("show", "values", archive), (CHART / "values.yaml").read_text()
    expected = yaml.safe_load(own)
    expected["image"]["repository"] = REPOSITORY
    assert yaml.safe_load(shown) == expected
    assert "docker build" not in shown
    assert own.partition("  pullPolicy:")[2] in shown


@pytest.mark.parametrize("repository", ["//stepwell", "example.com/Team/x", "https://example.com/x", "example.com/x:1"])
def test_a_repository_that_no_registry_would_take(repository, tmp_path):
    with pytest.raises(SetupError, match="must be HOST/PATH in lower case"):
        publish.package_chart(f"v{VERSION}", repository, tmp_path)


def test_values_that_it_cannot_edit_are_not_packaged(checkout):
    (checkout / "charts" / "stepwell" / "values.yaml").write_text("image: {repository: stepwell}\n")
    with pytest.raises(SetupError, match="must have `repository` as the first key"):
        publish.package_chart(f"v{VERSION}", REPOSITORY, checkout / "dist", checkout)


@pytest.mark.parametrize(
    ("job", "step", "unset"),
    [
        ("package", "Check the variables", "REGISTRY"),
        ("package", "Check the variables", "NAMESPACE"),
        ("publish", "Log in", "USERNAME"),
        ("publish", "Log in", "PASSWORD"),
    ],
)
def test_the_workflow_names_a_setting_that_is_unset(job, step, unset, tmp_path):
    """GitHub gives an unset variable or secret as an empty text. The PATH is empty, so nothing can log in."""
    (script,) = (each["run"] for each in WORKFLOW["jobs"][job]["steps"] if each.get("name") == step)
    variables = dict.fromkeys(["REGISTRY", "NAMESPACE", "USERNAME", "PASSWORD"], "set") | {unset: ""}
    variables["PATH"] = os.fspath(tmp_path)
    done = subprocess.run([shutil.which("bash"), "-ec", script], env=variables, capture_output=True, text=True)
    assert done.returncode != 0
    assert f"RELEASE_{unset}. See docs/development/releasing.md." in done.stderr
