import pytest

from stepwell.api.names import generated_name, inherited_labels, is_object_name


@pytest.mark.parametrize("prefix", ["run-Make_Invoice", "a.b", "x" * 200, "x" * 45 + "-y"])
def test_a_generated_name_is_a_dns_label(prefix):
    name = generated_name(prefix, "uid", 1)
    assert is_object_name(name)
    assert len(name) <= 63
    assert "." not in name


def test_identities_that_read_alike_get_different_names():
    assert generated_name("run", "a1", 1) != generated_name("run", "a", 11)


def test_labels_that_tools_prune_by_are_not_inherited():
    labels = {"team": "shop", "stepwell.dev/run": "x", "kustomize.toolkit.fluxcd.io/name": "x"}
    assert inherited_labels({"metadata": {"labels": labels}}) == {"team": "shop"}
