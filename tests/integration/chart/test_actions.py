"""The operator loads the actions that the chart's values name."""

import json

import pytest

from hack.release import NAMESPACE
from tests.support.api import RefusedError
from tests.support.steps import action, chain

SOURCE = """
import stepwell

@stepwell.action("own.NAME", version="7")
async def answer(ctx: stepwell.ActionContext, given: dict) -> str:
    return "NAME"
"""


def test_from_files_and_an_existing_config_map_less_those_that_are_disabled(operator, api, namespace):
    config_map = {"apiVersion": "v1", "kind": "ConfigMap", "metadata": {"name": "own", "namespace": NAMESPACE}}
    data = {"actions.py": SOURCE.replace("NAME", "existing")}
    api.kubectl("create", "--filename=-", stdin=json.dumps(config_map | {"data": data}))
    operator.serve(
        actions={
            "files": {"actions.py": SOURCE.replace("NAME", "inline")},
            "existingConfigMap": {"name": "own", "keys": ["actions.py"]},
            "disabled": ["log"],
        }
    )
    steps = namespace.run(*chain(action("a", "own.inline"), action("b", "own.existing"))).succeeded()["steps"]
    assert [steps[name]["output"] for name in "ab"] == ["inline", "existing"]
    with pytest.raises(RefusedError, match="UnknownAction"):
        namespace.define("talk", action("say", "log", {"message": "hello"}))
