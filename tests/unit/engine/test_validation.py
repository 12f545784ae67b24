import pytest

from tests.support.engine import job, mistakes, problems, route, step

END = [route("end")]
INPUT = {"x": {"type": "string"}}
X = "{{ input.x }}"
SECRET = {"Authorization": {"name": "api", "key": "token"}}


def http(**given):
    return step("a", action="http", with_=given)


def reading(expression, name="a", **fields):
    return step(name, with_={"v": f"{{{{ {expression} }}}}"}, **fields)


@pytest.mark.parametrize(
    ("expected", "steps"),
    [
        ("Cycle steps[0]", [step("a", after=["a"])]),
        ("Cycle steps[0]", [step("a", after=["b"]), step("b", after=["a"])]),
        ("Cycle steps[0]", [step("a", next=[route("b")]), step("b", next=[route("a", event="error")])]),
        ("Unreachable steps[1]", [step("a", next=END), step("b")]),
        ("UnknownStep steps[0].after[0]", [step("a", after=["ghost"])]),
        ("UnknownStep steps[0].after[0]", [step("a", after=["end"])]),
        ("UnknownStep steps[0].next[0].to[1]", [step("a", next=[route("end", "ghost")])]),
        ("UnknownStep steps[0].with.v", [reading("steps.ghost.output")]),
        ("DuplicateStep steps[1].name", [step("a"), step("a")]),
        ("DuplicateStep steps[1].name", [step("a-b"), step("a_b")]),
        ("UnknownAction steps[0].action", [step("a", action="sett")]),
        ("UndeclaredEvent steps[0].next[0].event", [step("a", next=[route("end", event="paid")])]),
        ("UnhandledEvent steps[0].events[0]", [step("a", events=["paid"], next=END)]),
        ("UnknownInput steps[0].with.v", [reading("input.nope")]),
        ("UnknownInput steps[0].with.v", [reading("[1].map(n, input['nope'])")]),
        ("UnknownInput steps[0].when", [step("a", when="has(input.nope)")]),
        ("NotUpstream steps[1].with.v", [step("a"), reading("steps.a.output", "b")]),
        ("NotUpstream steps[0].with.v", [reading("steps.a.output")]),
        ("NotUpstream steps[0].next[0].when", [step("a", next=[route("b", when="steps.b.output")]), step("b")]),
        ("InvalidSchema steps[0].outputSchema.type", [step("a", outputSchema={"type": "text"})]),
        ("InvalidExpression steps[0].with.v", [step("a", with_={"v": "{{ input.x"})]),
        ('InvalidExpression steps[0].with["{{ input.x }}"]', [step("a", with_={X: 1})]),
        ("InvalidExpression steps[0].retry.when", [step("a", retry={"when": "error.code == 1"})]),
        ("TemplateNotAllowed steps[0].action", [step("a", action=X)]),
        ("InvalidField steps[0]", [{"name": "a"}]),
        ("InvalidField steps[0]", [step("a", action="set", sleep="1s")]),
        ("InvalidField steps[0].afterr", [step("a", afterr=[])]),
        ("InvalidField steps[0].sleep", [step("a", sleep="soon")]),
        ("InvalidField steps[0].timeout", [step("a", timeout="0s")]),
        ("InvalidField steps[0].retry.maxAttempts", [step("a", retry={"maxAttempts": "3"})]),
        ("InvalidField steps[0].events[0]", [step("a", events=["error"])]),
        ("InvalidField steps[0].with.url", [http()]),
        ("InvalidField steps[0].with.hedaers", [http(url="https://shop.test/", hedaers=X)]),
        ("InvalidField steps", []),
    ],
)
def test_a_mistake_has_a_code_and_a_path(expected, steps):
    assert mistakes(*steps, input=INPUT) == [expected]


@pytest.mark.parametrize("name", ["", "1a", "a-", "a b", "a.b", "é", "a\n", "end", "in", "null", "namespace"])
def test_bad_step_names(name):
    assert mistakes(step(name)) == ["InvalidField steps[0].name"]


@pytest.mark.parametrize(
    "expression",
    ["1 +", "", "nope", "item", "output", "error", "run.id", "steps", "steps[input.x]", "shout(1)", "'a' + 1"],
)
def test_bad_expressions(expression):
    assert mistakes(reading(expression), input=INPUT) == ["InvalidExpression steps[0].with.v"]


@pytest.mark.parametrize("when", ["", "{{ true }}", "1", "'yes'", "[]"])
def test_bad_conditions(when):
    assert mistakes(step("a", when=when)) == ["InvalidExpression steps[0].when"]


@pytest.mark.parametrize(
    ("path", "schema"),
    [
        (".type", {"type": "text"}),
        (".minimun", {"minimun": 1}),
        (".items.$ref", {"items": {"$ref": "#"}}),
        (".required", {"required": True}),
        (".optional", {"optional": "yes"}),
        (".default", {"type": "integer", "default": "many"}),
        (".pattern", {"pattern": "(a)\\1"}),
        (".prefixItems", {"$schema": "http://json-schema.org/draft-07/schema#", "prefixItems": 1, "default": []}),
    ],
)
def test_bad_input_schemas(path, schema):
    assert mistakes(step("a"), input={"x": schema}) == [f"InvalidSchema input.x{path}"]


@pytest.mark.parametrize(
    ("expected", "spec"),
    [
        ("UnknownStep start[1]", {"start": ["a", "ghost"]}),
        ("UnknownInput output.v", {"output": {"v": X}}),
        ("InvalidExpression input.x.default", {"input": {"x": {"default": X}}}),
        ("TemplateNotAllowed serviceAccountName", {"serviceAccountName": X}),
        ("InvalidField serviceAccountName", {"serviceAccountName": "Not A Name"}),
        ("InvalidField retention.failed", {"retention": {"failed": "1w"}}),
    ],
)
def test_mistakes_outside_the_steps(expected, spec):
    assert mistakes(step("a"), **spec) == [expected]


@pytest.mark.parametrize(
    ("path", "fields"),
    [
        ("script", {"script": f"echo {X}"}),
        ("script", {"script": f"# it's {{{{ not closed\necho '{X}'"}),
        ("command[1]", {"command": ["echo", X]}),
        ("args[0]", {"command": ["sh", "-c"], "args": [X]}),
        ("args[1]", {"command": ["/bin/bash"], "args": ["-euc", f"echo {X}"]}),
        ("args[4]", {"args": ["bash", "-o", "pipefail", "-c", X]}),
        ("args[1]", {"command": ["timeout", "5", "sh", "-c"], "args": ["--", X]}),
        ("args[0]", {"command": ["pwsh", "-Command"], "args": [X]}),
    ],
)
def test_shell_injection(path, fields):
    assert mistakes(job(**fields), input=INPUT) == [f"ShellInjection steps[0].job.{path}"]


@pytest.mark.parametrize(
    ("path", "culprit"),
    [
        ("job.envFrom[0].secretRef.name", job(envFrom=[{"secretRef": {"name": X}}])),
        (
            "job.env[0].valueFrom.secretKeyRef.key",
            job(env=[{"name": "A", "valueFrom": {"secretKeyRef": {"name": "api", "key": X}}}]),
        ),
        ("job.podTemplate.spec.nodeName", job(podTemplate={"spec": {"nodeName": X}})),
        ("with.secretHeaders.A.name", http(url="https://shop.test/", secretHeaders={"A": {"name": X, "key": "k"}})),
        ("with.url", http(url=X, secretHeaders=SECRET)),
        ("with.url", http(url=f"https://{X}.shop.test/", secretHeaders=SECRET)),
        ("with.url", http(url=f"https://shop.test{X}", secretHeaders=SECRET)),
    ],
)
def test_no_template_where_rights_are_decided(path, culprit):
    assert mistakes(culprit, input=INPUT) == [f"TemplateNotAllowed steps[0].{path}"]


@pytest.mark.parametrize(
    ("path", "fields"),
    [
        ("command", {"script": "true", "command": ["true"]}),
        ("env[0].name", {"env": [{"name": "STEPWELL_RUN", "value": "x"}]}),
        ("env[0]", {"env": [{"name": "A", "value": "x", "valueFrom": {}}]}),
        ("podTemplate.spec.serviceAccountName", {"podTemplate": {"spec": {"serviceAccountName": "other"}}}),
        ("podTemplate.spec.containers", {"podTemplate": {"spec": {"containers": "step"}}}),
        (
            "podTemplate.spec.containers[0].image",
            {"podTemplate": {"spec": {"containers": [{"name": "step", "image": "other"}]}}},
        ),
    ],
)
def test_job_fields_that_conflict(path, fields):
    assert mistakes(job(**fields)) == [f"InvalidField steps[0].job.{path}"]


def test_all_mistakes_are_reported_at_once():
    found = mistakes(
        step("a", action="nope", after=["b"]),
        reading("input.missing", "b", after=["a", "ghost"]),
        job("c", script="echo {{ run.name }}"),
        input={"x": {"type": "text"}},
    )
    assert {line.split()[0] for line in found} == {
        *("Cycle", "UnknownAction", "UnknownStep", "UnknownInput", "ShellInjection", "InvalidSchema")
    }


def test_all_mistakes_of_shape_are_reported_at_once():
    assert mistakes(step("a", timeout=5), step("b", after="a"), stirct=True) == [
        "InvalidField steps[0].timeout",
        "InvalidField steps[1].after",
        "InvalidField stirct",
    ]


@pytest.mark.parametrize(
    ("steps", "remedy"),
    [
        ([step("charge"), step("b", after=["chrage"])], "did you mean 'charge'?"),
        ([step("a", retry={"maxAtempts": 2})], "did you mean 'maxAttempts'?"),
        ([step("a", action="zzz")], "use one of: fail, http, log, mcp, set, sql, work"),
        ([step("a b")], "use letters, digits"),
        ([step("a-b"), reading("steps.a-b.output", "c", after=["a-b"])], "write a step's `-` as `_`"),
        ([step("a", after=["b"]), step("b", after=["a"])], "a → b → a"),
    ],
)
def test_messages_give_the_remedy(steps, remedy):
    assert remedy in " ".join(problem.message for problem in problems(*steps))


def test_steps_of_a_cycle_may_read_each_other_so_that_only_the_cycle_is_reported():
    ring = [reading(f"steps.s{(n + 1) % 4}.output", f"s{n}", after=[f"s{(n - 1) % 4}"]) for n in range(4)]
    assert mistakes(*ring) == ["Cycle steps[0]"]
