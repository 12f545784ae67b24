"""Values that a template puts into the code of an interpreter."""

import pytest

from tests.support.engine import Run, job

CODE = "f('{{input.v}}')"


def started(line, value, image="tools"):
    """The first word of `line` is the command, unless it is `-`."""
    command, *args = line.replace("CODE", CODE).split()
    container = {"image": image, "args": args} | ({} if command == "-" else {"command": [command]})
    return Run(job(**container), input={"v": {}}, given={"v": value})


@pytest.mark.parametrize(
    "line",
    [
        "/usr/bin/python3.13 -u -W ignore -c CODE",
        "python -uc CODE",
        "python -cCODE",
        "env A=1 timeout 5 node -r lib --eval CODE",
        "node --eval=CODE",
        "deno eval CODE",
        "perl -e 1 -ne CODE",
        "ruby -e CODE",
        "php -r CODE",
        "Rscript -e CODE",
        "awk -F : CODE file",
        "psql shop -h db -c select -c CODE",
        "psql --command=CODE",
        "mysql -u root -e CODE",
        "sqlite3 shop.db CODE",
        "tini -- sqlite3 shop.db CODE",
        "uv run --frozen duckdb -c CODE",
        "mongosh uri --eval CODE",
    ],
)
def test_syntax_in_a_value_fails_the_step_before_it_starts(line):
    run = started(line, "x'); drop('y")
    assert (run["a"], run.running) == ("Failed ShellInjection", {})
    assert "job.args[" in run.message("a")
    assert "pass the value in `env`" in run.message("a")


@pytest.mark.parametrize("line", ["- -e CODE", "- node -e CODE", "- python -c CODE"])
def test_an_image_may_run_its_interpreter_itself(line):
    assert started(line, "6*7", image="example.com/node:22")["a"] == "Failed ShellInjection"


@pytest.mark.parametrize(
    "line",
    [
        "python tool.py -c CODE",
        "python -m pytest -c CODE",
        "python -c pass -c CODE",
        "node app.js -e CODE",
        "awk -v CODE -f program CODE",
        "psql -v CODE -f file",
        "sqlite3 CODE .dump",
        "grep -e CODE",
        "dbt run --target duckdb --select orders --vars CODE",
        "python -c {{input.v}}",
        "psql --command={{input.v}}",
    ],
)
def test_an_argument_of_its_own_takes_any_text(line):
    assert "6*7;" in " ".join(started(line, "6*7;").running["a"].container["args"])


@pytest.mark.parametrize(
    ("value", "text"),
    [("Zoë नमस्ते a_b-1.2:/@,", "Zoë नमस्ते a_b-1.2:/@,"), (-1.5, "-1.5"), (True, "true"), ({"a": ["b"]}, '{"a":["b"]}')],
)
def test_a_plain_value_goes_into_the_code(value, text):
    assert started("python -c CODE", value).running["a"].container["args"] == ["-c", f"f('{text}')"]


@pytest.mark.parametrize("value", ["a\nb", "6*7", '["a"]', ["it's"], {"it's": 1}])
def test_text_is_checked_wherever_it_is_in_the_value(value):
    assert started("python -c CODE", value)["a"] == "Failed ShellInjection"
