"""What YAML and kubectl turn into something else, as a file shows it and as the cluster does."""

import json

import pytest

from stepwell.api.values import format_path, without_nulls
from stepwell.engine.definition.warnings.yaml_values import LAST_APPLIED, stored_traces
from stepwell.local.bundle import read_sources
from stepwell.manifests import parse_documents
from tests.support.engine import CATALOG

HEAD = "apiVersion: stepwell.dev/v1alpha1\nkind: Workflow\nmetadata: {name: main, creationTimestamp: null}\nspec: "


def data(text):
    return f"{{steps: [{{name: a, action: work, with: {text}}}]}}"


def schema(text):
    return f"{{steps: [{{name: a, action: work}}], input: {{v: {text}}}}}"


def warned(spec):
    """The paths that are warned of in the file, and after `kubectl apply`."""
    documents = parse_documents((HEAD + spec).encode(), "file")
    bundle = read_sources([lambda: documents], CATALOG)
    assert bundle.findings == []
    assert {each.code for each in bundle.warnings} <= {"AmbiguousYaml"}
    written = documents[0].value
    stored = without_nulls(written) | {"metadata": {"annotations": {LAST_APPLIED: json.dumps(written)}}}
    return [each.path for each in bundle.warnings], [format_path(each.path) for each in stored_traces(stored)]


@pytest.mark.parametrize(
    ("spec", "ending", "is_seen_in_cluster"),
    [
        (data("{x: 1, y: 2}"), "with.true", True),
        (data("{json: [{off: 1}]}"), "json[0].false", True),
        (data("{owner: null}"), "with.owner", True),
        (data("{01234: a}"), "with.668", False),
        (data("{zip: 01234}"), "with.zip", False),
        (data("{month: 08}"), "with.month", False),
        (data("{country: NO}"), "with.country", False),
        (data("{answers: [maybe, no]}"), "answers[1]", False),
        (data("{version: 1.10}"), "with.version", False),
        (data("{pythons: [3.9, 3.10]}"), "pythons[1]", False),
        (schema("{type: string, enum: [SE, NO]}"), "enum[1]", True),
        (schema("{default: null}"), "v.default", True),
    ],
)
def test_what_is_changed_is_warned_of(spec, ending, is_seen_in_cluster):
    (path,), in_cluster = warned(spec)
    assert path.endswith(ending)
    assert in_cluster == [path] * is_seen_in_cluster


@pytest.mark.parametrize(
    "spec",
    [
        data("{zip: '01234', zero: 0, part: 0.50, price: 1.10, mode: 0644, bits: 0x1F, 404: a, country: 'NO'}"),
        data("{enabled: yes, list: [a, true, null], owner: '{{ null }}', words: {true: a, false: b}}"),
        data("{query: {page: null}, headers: {A: null}}"),
        schema("{type: [boolean, string], enum: [true, auto]}"),
        "{strict: no, output: null, steps: [{name: a, continueOnError: y, when: null, job: {image: a, podTemplate: "
        "{spec: {volumes: [{name: v, emptyDir: null}, {name: s, secret: {secretName: s, defaultMode: 0400}}]}}}}]}",
    ],
)
def test_what_means_what_it_says_is_not(spec):
    assert warned(spec) == ([], [])
