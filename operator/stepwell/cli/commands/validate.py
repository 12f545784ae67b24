"""`stepwell validate`: checks files as the operator would, with no cluster."""

import asyncio
import contextlib
import json
from collections.abc import Sequence
from dataclasses import asdict

from stepwell.cli.errors import UsageError
from stepwell.cli.output.terminal import printable
from stepwell.engine.plan.catalog import Catalog
from stepwell.local.bundle import check_children, check_run_inputs, read_files
from stepwell.runtime.sandbox.pool import Sandbox


def validate(paths: Sequence[str], catalog: Catalog, *, as_json: bool, fail_on_warning: bool) -> int:
    bundle = read_files(paths, catalog)
    with contextlib.closing(Sandbox()) as sandbox:
        asyncio.run(sandbox.run("", "", lambda: check_run_inputs(bundle, sandbox.evaluate)))
    check_children(bundle)
    findings = sorted(bundle.findings + bundle.warnings)
    if not findings and not bundle.checked:
        raise UsageError(f"there is no Workflow or WorkflowRun in {', '.join(paths)}; check the path")
    if as_json:
        print(json.dumps([asdict(finding) for finding in findings], indent=2))
    else:
        for finding in findings:
            print(printable(str(finding)))
        if not bundle.findings:
            print(_verdict(bundle.checked, len(bundle.warnings)))
    return 1 if bundle.findings or (fail_on_warning and bundle.warnings) else 0


def _verdict(resources: int, warnings: int) -> str:
    valid = f"{resources} {'resource is' if resources == 1 else 'resources are'} valid"
    return f"{valid}, with {warnings} {'warning' if warnings == 1 else 'warnings'}" if warnings else valid
