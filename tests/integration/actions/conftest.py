from tests.support.actions import act, guard, secrets  # noqa: F401
