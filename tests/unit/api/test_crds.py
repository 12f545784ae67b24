import pytest

from stepwell.api.crds import definitions


def fields(schema, path):
    for name, field in schema.get("properties", {}).items():
        yield f"{path}.{name}", field
        yield from fields(field.get("items", field), f"{path}.{name}")


@pytest.mark.parametrize("plural", definitions())
def test_kubectl_can_explain_every_field_and_only_a_signals_status_has_a_default(plural):
    root = definitions()[plural]["spec"]["versions"][0]["schema"]["openAPIV3Schema"]
    found = dict(fields(root, ""))
    assert [path for path, field in found.items() if "description" not in field] == [
        ".apiVersion",
        ".kind",
        ".metadata",
    ]
    unusual = [path for path, field in found.items() if field.keys() & {"default", "$ref", "anyOf"}]
    assert unusual == ([".status"] if plural == "workflowsignals" else [])


def test_the_columns_of_a_run():
    columns = definitions()["workflowruns"]["spec"]["versions"][0]["additionalPrinterColumns"]
    shown = [column["name"] for column in columns if "priority" not in column]
    assert shown == ["Workflow", "Phase", "Progress", "Duration", "Age", "Message"]
