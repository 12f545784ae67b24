"""Each resource has a page, which names all its fields."""

import pytest
import yaml

from hack.files import CHECKOUT
from tests.docs.pages import DOCS, code_words

# Kubernetes defines what is inside these.
_BORROWED = {"conditions", "env", "envFrom", "podTemplate", "resources", "volumeMounts"}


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
