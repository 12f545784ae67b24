import json

import pytest

MODULE = """
import pydantic, stepwell

class Greeting(pydantic.BaseModel):
    times: int

@stepwell.connector("word")
async def word():
    yield "hi"

@stepwell.action("greet")
async def greet(ctx, greeting: Greeting) -> str:
    ctx.logger.info("greeting as %s", ctx.step)
    return ctx.connector("word") * greeting.times
"""


@pytest.fixture
def greeting(tmp_path, workflow_file):
    (tmp_path / "mine.py").write_text(MODULE)
    return lambda times: workflow_file(
        [{"name": "a", "action": "greet", "with": {"times": times}}], output={"said": "{{ steps.a.output }}"}
    )


def test_run_loads_a_file(stepwell, greeting):
    done = stepwell("run", greeting(2), "--actions", "mine.py")
    assert (json.loads(done.stdout), "greeting as a" in done.stderr) == ({"said": "hihi"}, True)


def test_validate_checks_literals_of_a_module_from_the_environment(stepwell, greeting):
    done = stepwell("validate", greeting("twice"), STEPWELL_ACTIONS="mine", PYTHONPATH=".")
    assert (done.returncode, "with.times: InvalidField" in done.stdout) == (1, True)


def test_a_disabled_action_is_refused(stepwell, workflow_file):
    done = stepwell("validate", workflow_file([{"name": "a", "action": "log"}]), STEPWELL_DISABLED_ACTIONS="sql,log")
    assert "UnknownAction: the action 'log' is disabled" in done.stdout


@pytest.mark.parametrize(
    ("arguments", "text", "said"),
    [
        (["operator", "--actions=absent"], "", "add its folder to PYTHONPATH"),
        (["operator", "--actions=absent.py"], "", "check the path"),
        (["operator", "--disable-action=htp"], "", "did you mean 'http'?"),
        (["operator", "--actions=mine.py"], "x = 1", "has no action"),
        (["operator", "--actions=mine.py"], MODULE.replace("async def greet", "def greet"), "mine.py, line 11"),
        (["run", "main.yaml", "--actions=mine.py"], MODULE.replace('"hi"', "1 / 0"), "open the connector 'word'"),
    ],
)
def test_what_cannot_be_loaded_is_explained(stepwell, greeting, tmp_path, arguments, text, said):
    greeting(1)
    (tmp_path / "mine.py").write_text(text)
    done = stepwell(*arguments, KUBECONFIG=str(tmp_path / "absent"))
    assert (done.returncode, said in done.stderr) == (2, True), done.stderr
