import json
import os
import subprocess

import pytest

from tests.support.installed_command import STEPWELL


@pytest.fixture
def stepwell(tmp_path):
    """Runs the installed command in a scratch folder, and fails on a traceback."""

    def call(*arguments, stdin=None, **variables):
        env = {key: value for key, value in os.environ.items() if not key.startswith("STEPWELL_")} | variables
        done = subprocess.run(
            [STEPWELL, *arguments], cwd=tmp_path, env=env, input=stdin, capture_output=True, text=True
        )
        assert "Traceback" not in done.stderr, done.stderr
        return done

    return call


@pytest.fixture
def workflow_file(tmp_path):
    def write(steps, *others, **spec):
        head = {"apiVersion": "stepwell.dev/v1alpha1", "kind": "Workflow", "metadata": {"name": "main"}}
        documents = [head | {"spec": {"steps": steps, **spec}}, *others]
        (tmp_path / "main.yaml").write_text("\n---\n".join(map(json.dumps, documents)))
        return "main.yaml"

    return write
