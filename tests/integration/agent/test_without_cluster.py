import sys

import pytest

from stepwell.agent.truncation import RESULT_BYTES, size_of, truncated
from stepwell.cli.commands.mcp import mcp
from stepwell.cli.connection import ClusterFlags
from stepwell.cli.errors import UsageError
from tests.support.mcp_session import agent_with

MODULE = """
import stepwell
print("loading")

@stepwell.action("billing.charge")
async def charge(ctx, given: dict) -> None: ...
"""
MANIFEST = """\
apiVersion: stepwell.dev/v1alpha1
kind: Workflow
metadata: {name: order}
spec:
  steps:
    - {name: a, action: billing.charge}
"""


async def test_a_read_only_server_validates_with_no_cluster(tmp_path):
    (tmp_path / "billing.py").write_text(MODULE)
    flags = "--read-only", f"--kubeconfig={tmp_path}/none", f"--actions={tmp_path}/billing.py"
    async with agent_with(*flags) as agent:
        tools = await agent.tools()
        assert all(tool.annotations.read_only_hint and tool.description for tool in tools.values())
        assert all(
            field["description"] for tool in tools.values() for field in tool.input_schema["properties"].values()
        )
        assert "Unknown tool" in await agent.refusal("approve", run="order")
        assert await agent.call("validate", manifest=MANIFEST) == {"valid": True, "resources": 1, "problems": []}
        odd = await agent.call("validate", manifest=MANIFEST + "    - {name: b, workflow: {name: absent}}\n")
        assert (odd["valid"], [each["code"] for each in odd["warnings"]]) == (True, ["UnknownWorkflow"])
        broken = MANIFEST + "    - {name: b, action: lgo}\n    - {name: c, action: set, after: [z]}\n"
        problems = (await agent.call("validate", manifest=broken))["problems"]
        assert [(each["line"], each["path"]) for each in problems] == [
            (7, "spec.steps[1].action"),
            (8, "spec.steps[2].after[0]"),
        ]
        assert (await agent.call("validate", manifest="a: [1"))["problems"][0]["code"] == "InvalidFile"
        assert "there is no Workflow" in await agent.refusal("validate", manifest="")
        assert "set KUBECONFIG" in await agent.refusal("list_runs")
        assert "'payloads'" in await agent.refusal("get_run", run="order", payload=True)


def test_without_the_extra_the_command_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "mcp", None)
    with pytest.raises(UsageError, match=r"pip install .\.\[mcp\]"):
        mcp(ClusterFlags())


@pytest.mark.parametrize(
    "output",
    [
        "😀" * 100_000,
        list(range(100_000)),
        {str(n): n for n in range(20_000)},
        {str(n): {str(m): "x" * 200 for m in range(40)} for n in range(40)},
    ],
    ids=["text", "list", "map", "nested"],
)
def test_a_large_result_is_cut_and_says_so(output):
    cut = truncated({"phase": "Succeeded", "output": output})
    assert size_of(cut) <= RESULT_BYTES
    assert cut["phase"] == "Succeeded" and "…" in str(cut["output"]) and cut["truncated"]
