"""No Workflow in the examples or in the docs gets a warning, and the page of warnings has them all."""

from functools import partial

from hack.files import CHECKOUT
from stepwell.actions.builtin import SIGNATURES
from stepwell.engine.definition.problems import WarningCode
from stepwell.engine.definition.workflow import compile_workflow
from stepwell.local.bundle import NEEDS_USER_CODE, check_children, read_files, read_sources
from stepwell.manifests import parse_documents
from tests.docs.pages import DOCS, PAGES, anchors, blocks


def test_no_example_has_a_warning():
    for file in (CHECKOUT / "examples").rglob("*.yaml"):
        bundle = read_files([str(file)], SIGNATURES, ignored=NEEDS_USER_CODE)
        check_children(bundle)
        assert bundle.warnings == []


def as_spec(part):
    """Pages also show a spec alone, some of its fields, some steps, or some fields of a step."""
    if isinstance(part, list):
        return {"steps": part}
    if isinstance(part, dict) and part.keys() & {"job", "action"}:
        return {"steps": [{"name": "shown", **part}]}
    return part.get("spec", part) if isinstance(part, dict) else {}


def test_no_workflow_in_the_docs_has_a_warning():
    found, compiled = [], 0
    for page in PAGES:
        for text in (block.content.encode() for block in blocks(page) if block.info == "yaml"):
            documents = parse_documents(text, page.name)
            found += map(str, read_sources([partial(list, documents)], SIGNATURES).warnings)
            for document in documents:
                result = compile_workflow(as_spec(document.value), SIGNATURES)
                compiled += result.plan is not None
                found += [f"{page.name}: {warning}" for warning in result.warnings]
    assert compiled > 30
    assert found == []


def test_every_warning_has_a_section():
    assert {code.lower() for code in WarningCode} == anchors(DOCS / "reference/warnings.md") - {"warnings"}
