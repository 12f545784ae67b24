import pytest

from tests.support.engine import Run, step


def charging(order, **fields):
    charge = step("a", idempotencyKey="{{ input.order }}", retry={"maxAttempts": 2})
    return Run(charge, input={"order": {}}, given={"order": order}, **fields)


def test_a_template_gives_a_key_that_holds_across_attempts_and_runs():
    one, other = charging(7), charging(7, uid="uid-2")
    one.fail("a")
    one.wake()
    assert one.running["a"].idempotency_key == other.running["a"].idempotency_key == "7"


def test_the_longest_key_is_kept_whole():
    assert charging("k" * 255).running["a"].idempotency_key == "k" * 255


@pytest.mark.parametrize("key", ["", "k" * 256, "two\nlines", " padded"])
def test_a_key_that_no_header_could_carry_fails_the_step(key):
    run = charging(key)
    assert run["a"] == "Failed ExpressionError"
    assert run.message("a").startswith("idempotencyKey: ")
    assert "1 to 255 printable characters" in run.message("a")
