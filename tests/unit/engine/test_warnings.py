"""Each warning, and the sound Workflows that look like it and must get none."""

import pytest

from stepwell.api.values import format_path
from stepwell.engine.definition.workflow import compile_workflow
from tests.support.engine import CATALOG, Run, job, route, step

INPUT = {"dir": {"type": "string", "default": "tmp"}, "count": {"type": "integer", "default": 1}}
FORK = step("fork", next=[route("left", when="input.count > 1"), route("right")])


def warnings(*steps, **spec):
    compiled = compile_workflow({"input": INPUT, "steps": list(steps), **spec}, CATALOG)
    assert compiled.problems == []
    return compiled.warnings


def warned(*steps, **spec):
    return [f"{each.code} {format_path(each.path).removeprefix('spec.')}" for each in warnings(*steps, **spec)]


@pytest.mark.parametrize(
    "steps",
    [
        [FORK, step("left"), step("right"), step("join", after=["left", "right"])],
        [FORK, step("left"), step("right"), step("on", after=["left"]), step("join", after=["on", "right"])],
        [FORK, step("left", next=[route("join")]), step("right"), step("join", after=["right"])],
        [step("fork", next=[route("mend", event="error")]), step("mend"), step("join", after=["fork", "mend"])],
        [step("fork", approval={}, next=[route("join", event="rejected")]), step("join", after=["fork"])],
    ],
)
def test_a_step_that_needs_two_endings_of_another_is_warned_of_once(steps):
    (warning,) = warnings(*steps, step("later", after=["join"]))
    assert (warning.code, warning.path) == ("NeverRuns", ("spec", "steps", len(steps) - 1, "after"))
    assert "'join' never runs" in warning.message
    assert "'fork'" in warning.message


JOINED = [step(name, next=[route("join")]) for name in ("left", "right")]
BOTH = [step("left"), step("right"), step("join", after=["left", "right"])]


@pytest.mark.parametrize(
    "steps",
    [
        [FORK, *JOINED, step("join"), step("last", after=["join", "fork"])],
        [FORK, *JOINED, step("join"), step("last", after=["join", "left"])],
        [step("fork", next=[route("left", when="input.count > 1"), route("left", "right")]), *BOTH],
        [step("left", when="input.count > 1"), step("right", when="input.count <= 1"), BOTH[2]],
    ],
)
def test_a_join_that_can_run_is_not(steps):
    assert warned(*steps) == []


@pytest.mark.parametrize(
    ("when", "said"),
    [
        ("steps.a.output != 0", "outputSchema: {type: number}"),
        ("-1.5 < steps.a.output", "never a number"),
        ("steps.a.output in [1, 2]", "never a number"),
        ("steps.a.output > input.count", "never a number"),
        ("steps['a'].output == true", "never a boolean"),
        ("steps.a.output", "never a boolean"),
        ("steps.a.phase == 'succeeded'", "did you mean 'Succeeded'?"),
        ("steps.a.phase in ['Failed', 'Error']", "is never 'Error'"),
        ("steps.a.event != 'success'", "use one of: error, ok, timeout"),
        ("steps.a.output == '0' || steps.a.output == null || steps.a.output == input.dir", None),
        ("int(steps.a.output) > 0 && size(steps.a.output) > 0 && steps.a.output.rows > 0", None),
        ("steps.a.phase == 'Skipped' && steps.a.event == 'timeout'", None),
        ("[{'a': {'phase': 'x'}}].exists(steps, steps.a.phase == 'x')", None),
    ],
)
def test_a_comparison_that_never_varies(when, said):
    found = warnings(job("a"), step("b", after=["a"], when=when))
    assert [(each.code, said in each.message) for each in found] == ([("FixedCondition", True)] if said else [])


def test_comparisons_are_checked_in_routes_retries_templates_and_cleanup():
    own = job("a") | {"retry": {"when": "output == 0"}, "next": [route("end", when="output == 1"), route("end")]}
    final = step("z", when="run.outcome == 'Success'")
    assert warned(own, output={"v": "{{ steps.a.output > 1 ? 1 : 2 }}"}, **{"finally": [final]}) == [
        f"FixedCondition {path}"
        for path in ("steps[0].retry.when", "steps[0].next[0].when", "finally[0].when", "output.v")
    ]


@pytest.mark.parametrize("source", [step("a"), job("a") | {"outputSchema": {"type": "integer"}}])
def test_an_output_that_can_be_a_number_may_be_compared_with_one(source):
    assert warned(source, step("b", after=["a"], when="steps.a.output != 0")) == []


@pytest.mark.parametrize(
    ("script", "origin"),
    [
        ("cd {{inputs.parameters.dir}}", "Argo"),
        ("echo {{tasks.make-it.outputs.result}}", "Argo"),
        ("echo {{ workflow.name }}", "Argo"),
        ("cd $(workspaces.source.path)", "Tekton"),
        ("cd $(params.dir)", "Tekton"),
        ("echo ${{ github.sha }}", "GitHub"),
        ("cd {{ inputs.dir }}", "Stepwell"),
        ("cd {{ imput.dir }}", "Stepwell"),
        ("cd {{ Input.dir }}", "Stepwell"),
        ("cd {{ input.dir | upper }}", "Stepwell"),
        ("cd {{ input.dir }", "Stepwell"),
        ("echo {{ step.a.output }}", "Stepwell"),
        ("echo {{ secret('a', 'b') }}", "Stepwell"),
        ("docker inspect -f '{{ .Id }} {{json .Config}} {{range .items}}{{end}}'", None),
        ("echo '{{ user.name }} {{ step.title }} {{ items }} {{ ref(\"a\") }} {{ host.name }}'", None),
        ("awk '{{print $1}}'; echo $(date) $(params.sh) ${HOME}", None),
        ("# was {{inputs.parameters.dir}}\ncd $DIR", None),
        ("cat <<E\napiVersion: argoproj.io/v1alpha1\nx: '{{inputs.parameters.dir}}'\nE", None),
    ],
)
def test_text_in_a_script_that_looks_like_a_template(script, origin):
    found = [(each.code, f"of {origin}'s" in each.message) for each in warnings(job(script=script))]
    assert found == ([("ForeignTemplate", True)] if origin else [])


def test_such_text_is_found_in_a_command_line_and_in_variables_too():
    container = job(command=["sh", "-c"], args=["cd {{ inputs.dir }}"], env=[{"name": "A", "value": "$(params.dir)"}])
    assert warned(container) == [f"ForeignTemplate steps[0].job.{path}" for path in ("args[0]", "env[0].value")]


@pytest.mark.parametrize(
    ("schedule", "is_odd"),
    [
        *((odd, True) for odd in ("*/90 * * * *", "0 */36 * * *", "0 0 */45 * *", "0-10/15 * * * *", "30/45 * * * *")),
        *((odd, True) for odd in ("0 8 1-7 * 1", "0 8 */2 * MON", "0 0 * * */14")),
        *((usual, False) for usual in ("*/60 * * * *", "0 */24 * * *", "30 1/3 * * *", "0 8 ? * MON-FRI/2", "@weekly")),
        *((usual, False) for usual in ("0 8 1,15 * *", "0 8 */1 * 1", "*/45 * * * *")),
    ],
)
def test_a_schedule_that_hardly_anyone_means(schedule, is_odd):
    found = warned(step("a"), triggers=[{"name": "t", "schedule": schedule}])
    assert found == ["OddSchedule triggers[0].schedule"] * is_odd


def daily(**given):
    return [{"name": "t", "schedule": "@daily", "input": given}]


def test_the_present_day_where_a_scheduled_run_wants_its_slot():
    day = {"day": {"type": "string", "default": "{{ today }}"}}
    assert warned(step("a"), input=day, triggers=daily()) == ["TodayInSchedule input.day.default"]
    assert warned(step("a"), input=day, triggers=daily(day="{{ now }}")) == ["TodayInSchedule triggers[0].input.day"]
    assert warned(step("a", with_={"d": "{{ today }}"}), triggers=daily()) == ["TodayInSchedule steps[0].with.d"]
    assert warned(job(args=["--until={{ now }}"]), triggers=daily()) == ["TodayInSchedule steps[0].job.args[0]"]
    assert warned(step("a"), input=day) == []
    assert warned(step("a"), input=day, triggers=daily(day="{{ schedule.time }}")) == []
    assert warned(step("a", with_={"checkedAt": "{{ now }}"}), triggers=daily()) == []


def test_the_remedy_for_today_gives_the_slots_day_or_else_today():
    (warning,) = warnings(step("a", with_={"d": "{{ today }}"}), triggers=daily())
    work = step("a", with_={"d": "{{ " + warning.message.split("`")[-2] + " }}"})
    slot = {"trigger": "t", **dict.fromkeys(("time", "windowStart", "windowEnd"), "2025-03-02T12:00:00Z")}
    assert warned(work, triggers=daily()) == []
    assert Run(work, triggers=daily(), run={"schedule": slot}).running["a"].input == {"d": "2025-03-02"}
    assert Run(work, triggers=daily()).running["a"].input == {"d": "2030-01-02"}


READ_ONLY = {"name": "stepwell-workspace", "mountPath": "/w", "readOnly": True}
WRITABLE = {"name": "stepwell-workspace", "mountPath": "/other"}


@pytest.mark.parametrize(
    ("container", "writes"),
    [
        ({}, True),
        ({"volumeMounts": [READ_ONLY]}, False),
        ({"volumeMounts": [READ_ONLY | {"mountPath": "/other"}]}, True),
        ({"volumeMounts": [READ_ONLY, WRITABLE]}, True),
        (
            {
                "volumeMounts": [READ_ONLY],
                "podTemplate": {"spec": {"initContainers": [{"name": "i", "volumeMounts": [WRITABLE]}]}},
            },
            True,
        ),
    ],
)
def test_a_cache_on_a_job_that_can_write_to_the_workspace(container, writes):
    steps = [job(**container) | {"cache": {"key": "k"}}, step("b", cache={"key": "k"})]
    found = warned(*steps, workspace={"mountPath": "/w", "volumeClaimSpec": {}})
    assert (found, warned(*steps)) == (["CachedWorkspace steps[0].cache"] * writes, [])


@pytest.mark.parametrize(
    ("args", "is_warned"),
    [
        (["print({{ input.dir }})"], True),
        (["{{ input.dir }}"], True),
        (["print('$(DIR)')"], True),
        (["print({{ input.count }}, '{{ run.name }}', f'{{ '{{' }}')"], False),
        (["print(1)", "{{ input.dir }}"], False),
    ],
)
def test_free_text_in_an_interpreters_code(args, is_warned):
    found = warned(job(command=["python3", "-c"], args=args, env=[{"name": "DIR", "value": "{{ input.dir }}"}]))
    assert found == ["CodeInjection steps[0].job.args[0]"] * is_warned
