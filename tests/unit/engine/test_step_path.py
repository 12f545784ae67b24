import pytest
from hypothesis import given
from hypothesis import strategies as st

from stepwell.engine.plan import step_path
from stepwell.engine.plan.step_path import Companion, parse_step


@pytest.mark.parametrize(
    ("name", "base", "index", "declared", "scope", "stem"),
    [
        ("build", "build", None, "build", None, "build"),
        ("build[30]", "build", 30, "build", None, "build"),
        ("shards/upload", "shards/upload", None, "shards/upload", "shards", "shards/upload"),
        ("orders.get.12", "orders.get.12", None, "orders.get.12", None, "orders.get"),
        ("notify:gate[0]", "notify:gate", 0, "notify:gate", None, "notify:gate"),
        ("survey[3]/detect", "survey[3]/detect", None, "survey/detect", "survey[3]", "survey/detect"),
        ("a[3]/b/c[1]", "a[3]/b/c", 1, "a/b/c", "a[3]/b", "a/b/c"),
    ],
)
def test_a_name_is_taken_apart(name, base, index, declared, scope, stem):
    path = parse_step(name)
    assert (path.base, path.item_index, path.declared, path.scope, path.stem) == (base, index, declared, scope, stem)
    assert str(path) == name


@pytest.mark.parametrize("name", ["a", "a[3]", "http.2", "survey[3]/detect[1]"])
def test_a_companion_names_its_subject(name):
    plain = parse_step(name)
    assert (plain.companion, plain.subject, step_path.is_companion(name)) == (None, plain, False)
    made = {
        Companion.COMPENSATION: step_path.compensation_of(name),
        Companion.NOTIFICATION: step_path.notification_of(name),
    }
    for companion, text in made.items():
        path = parse_step(text)
        assert (path.companion, path.subject, path.scope) == (companion, plain, plain.scope)
        assert step_path.is_companion(text)


def test_a_step_may_be_named_like_a_prefix():
    assert parse_step("notify").companion is None


def test_a_sibling_is_in_the_same_scope():
    assert [parse_step(name).sibling("b") for name in ("a", "key/a", "s[3]/a[1]")] == ["b", "key/b", "s[3]/b"]


@pytest.mark.parametrize("text", ["", "[3]", "a[]", "a[-1]", "a[x]", "a[1", "a[1][2]", f"a[{'9' * 5000}]"], ids=len)
def test_a_malformed_index_is_part_of_the_name(text):
    assert parse_step(text) == (text, None)


@given(st.text("a1[]/:."))
def test_any_text_is_printed_as_it_was_given(text):
    assert str(parse_step(text)) == text
