"""`stepwell validate`: checks files as the operator would, with no cluster."""

import asyncio
import contextlib
import json
from collections.abc import Sequence
from dataclasses import asdict

from stepwell.cli.errors import UsageError
from stepwell.cli.output.terminal import printable
from stepwell.engine.plan.catalog import Catalog
from stepwell.local.bundle import check_run_inputs, read_files
from stepwell.runtime.sandbox.pool import Sandbox


def validate(paths: Sequence[str], catalog: Catalog, *, as_json: bool) -> int:
    bundle = read_files(paths, catalog)
    with contextlib.closing(Sandbox()) as sandbox:
        asyncio.run(sandbox.run("", "", lambda: check_run_inputs(bundle, sandbox.evaluate)))
    findings = sorted(bundle.findings)
    if not findings and not bundle.checked:
        raise UsageError(f"there is no Workflow or WorkflowRun in {', '.join(paths)}; check the path")
    if as_json:
        print(json.dumps([asdict(finding) for finding in findings], indent=2))
    elif findings:
        print(*(printable(str(finding)) for finding in findings), sep="\n")
    else:
        print(f"{bundle.checked} {'resource is' if bundle.checked == 1 else 'resources are'} valid")
    return 1 if findings else 0
