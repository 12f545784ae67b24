from concurrent.futures import ThreadPoolExecutor

import pytest

import stepwell
from stepwell.engine.definition.rights import required_rights
from stepwell.engine.definition.workflow import compile_workflow
from stepwell.programs import guard
from tests.support.engine import step
from tests.support.programs import Program, catalog_with, programs_of


async def nothing(ctx, given):
    return None


@pytest.mark.parametrize(
    ("spec", "mistake"),
    [
        ({}, "spec.steps: InvalidField: this is required; list the steps, or name a `program`"),
        ({"program": "mian"}, "spec.program: UnknownProgram: no program is named 'mian'"),
        ({"program": "main", "steps": [step("a")]}, "spec.steps: InvalidField: a Workflow has either"),
        ({"program": "main", "output": {"a": 1}}, "spec.output: InvalidField: a program's output is what it returns"),
        ({"program": "main", "strict": True}, "spec.strict: InvalidField"),
    ],
)
def test_what_a_program_would_ignore_is_refused(spec, mistake):
    [problem] = compile_workflow(spec, catalog_with(programs_of(nothing))).problems
    assert str(problem).startswith(mistake)


def test_an_author_needs_the_rights_that_the_program_declares():
    job = {"image": "busybox", "envFrom": [{"secretRef": {"name": "env"}}]}
    plan = compile_workflow(
        {"program": "main"}, catalog_with(programs_of(nothing, jobs={"a": job}, secrets=["token"]))
    ).plan
    assert {f"{right.verb} {right.resource} {right.name}".strip() for right in required_rights(plan)} == {
        *("create workflowruns", "create jobs", "get secrets token", "get secrets env")
    }


@pytest.mark.parametrize(
    ("function", "declared", "words"),
    [
        (lambda ctx, given: None, {}, "write it as an `async def`"),
        (nothing, {"jobs": {"a": {"imag": "x"}}}, "jobs.a.imag"),
        (nothing, {"jobs": {"a": {"image": "x", "script": "echo {{ input.a }}"}}}, "ShellInjection"),
        (nothing, {"queries": {"total": nothing}}, "must be a plain function"),
        (nothing, {"version": 2}, "write it as text"),
    ],
)
def test_a_bad_declaration_is_refused_when_it_is_loaded(function, declared, words):
    with pytest.raises(ValueError, match=words):
        stepwell.program("main", **declared)(function)


def test_a_program_that_never_awaits_gives_its_thread_back(monkeypatch):
    async def spin(ctx, given):
        while True:
            pass

    monkeypatch.setattr(guard, "LONGEST_SECONDS", 0.1)
    with ThreadPoolExecutor(1) as pool:
        run = pool.submit(Program, spin).result()
    assert run.outcome == "Failed InvalidProgram"
    assert "without awaiting a call" in run.status["message"]
