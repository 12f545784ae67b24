"""Reads a test's Workflow from files, text or dicts, and checks it as `stepwell validate` does."""

import json
import os
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TypeAlias

from stepwell.api.names import API_VERSION, SECRET, WORKFLOW
from stepwell.api.values import Json
from stepwell.engine.expressions import cel
from stepwell.engine.plan.catalog import Catalog
from stepwell.local.bundle import check_run_inputs, read_sources
from stepwell.local.errors import SetupError
from stepwell.local.selection import Selection, select
from stepwell.manifests import Document, load_documents, parse_documents

Source: TypeAlias = str | os.PathLike[str] | Mapping[str, Json]


def read_workflow(
    sources: Sequence[Source], secrets: Mapping[str, Mapping[str, str]], wanted: str | None, catalog: Catalog
) -> Selection:
    everything = [*sources, *(_secret(name, values) for name, values in secrets.items())]
    bundle = read_sources((partial(_documents, source) for source in everything), catalog)
    check_run_inputs(bundle, cel.evaluate)
    if bundle.findings:
        raise SetupError("\n".join(map(str, sorted(bundle.findings))))
    return select(bundle, wanted, "the sources", "workflow=")


def _secret(name: str, values: object) -> Source:
    if not isinstance(values, Mapping) or not all(isinstance(each, str) for each in values.values()):
        raise SetupError(f"secrets[{name!r}] must map keys to text; write secrets={{{name!r}: {{'key': 'value'}}}}")
    return {"apiVersion": "v1", "kind": SECRET.name, "metadata": {"name": name}, "stringData": dict(values)}


def _documents(source: Source) -> list[Document]:
    if isinstance(source, Mapping):
        head = {"apiVersion": API_VERSION, "kind": WORKFLOW.name, "metadata": {"name": "workflow"}}
        is_whole = "kind" in source or "spec" in source
        try:
            text = json.dumps(dict(source) if is_whole else head | {"spec": dict(source)}, indent=1)
        except (TypeError, ValueError) as error:
            raise SetupError(f"the dict is not JSON ({error}); use only text, numbers, lists and dicts") from None
        return parse_documents(text.encode(), "<dict>")
    if isinstance(source, str) and ("\n" in source or source.startswith("{")):
        return parse_documents(source.encode(), "<text>")
    if not isinstance(source, str | os.PathLike):
        raise SetupError(f"a source is a {type(source).__name__}; pass a path, YAML text or a dict as each argument")
    return load_documents(os.fspath(source))
