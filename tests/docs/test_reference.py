"""The reference names every field, history event, public Python name and operator flag."""

import re
from importlib import import_module
from typing import get_args

import pytest
import typer
import yaml

from hack.files import CHECKOUT
from stepwell.cli.main import app
from stepwell.engine.state.facts import AnyFact
from tests.docs.pages import DOCS, code_words

# Kubernetes defines what is inside these.
_BORROWED = {"conditions", "env", "envFrom", "podTemplate", "resources", "volumeMounts"}
# The page describes these once, for all events.
_COMMON = {"seq", "at", "type", "step", "size"}
# These events inherit `note`, and never set it.
_NEVER_SET = {"SignalReceived.note", "SignalRejected.note"}


def _fields(schema, path):
    for name, inner in schema.get("properties", {}).items():
        yield (*path, name)
        if name not in _BORROWED:
            yield from _fields(inner, (*path, name))
    for key in ("items", "additionalProperties"):
        if isinstance(schema.get(key), dict):
            yield from _fields(schema[key], path)


@pytest.mark.parametrize("file", sorted((CHECKOUT / "crds").glob("*.yaml")), ids=lambda file: file.stem)
def test_every_field_is_on_the_page_of_its_resource(file):
    definition = yaml.safe_load(file.read_text())["spec"]
    parts = definition["versions"][0]["schema"]["openAPIV3Schema"]["properties"]
    fields = [field for part in ("spec", "status") for field in _fields(parts.get(part, {}), (part,))]
    named = code_words(DOCS / f"reference/{definition['names']['singular']}.md")
    assert fields
    assert [".".join(field) for field in fields if field[-1] not in named] == []


def test_every_fact_type_has_a_section_that_names_its_fields():
    page = (DOCS / "reference/events.md").read_text()
    sections = dict(re.findall(r"(?ms)^### (\w+)\n(.*?)(?=^#|\Z)", page))
    facts = {fact.model_fields["type"].default: fact for fact in get_args(get_args(AnyFact)[0])}
    assert "RunStarted" in facts
    assert facts.keys() - sections.keys() == set()
    undescribed = {
        f"{kind}.{field.alias}"
        for kind, fact in facts.items()
        for field in fact.model_fields.values()
        if field.alias not in _COMMON and not re.search(rf"`{field.alias}[`.]", sections[kind])
    }
    assert undescribed == _NEVER_SET


@pytest.mark.parametrize("module", ["stepwell", "stepwell.testing", "stepwell.client"])
def test_every_exported_name_is_on_the_page_of_the_python_api(module):
    exported = set(import_module(module).__all__)
    assert exported
    assert exported - code_words(DOCS / "reference/python-api.md") == set()


def test_every_operator_flag_has_a_row_with_its_variable():
    page = (DOCS / "reference/settings.md").read_text()
    rows = set(re.findall(r"(?m)^\| `(--[\w-]+)`[^|]*\| `(\w+)` \|", page))
    flags = {(flag.opts[0], flag.envvar) for flag in typer.main.get_command(app).commands["operator"].params}
    assert ("--retention", "STEPWELL_RETENTION") in flags
    assert rows == flags
