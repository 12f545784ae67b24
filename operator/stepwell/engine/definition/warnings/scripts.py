"""Finds the text in a Job that looks like a template and is never rendered, and the templates that end up in code."""

import re
from collections.abc import Iterator
from itertools import islice

from stepwell.api.job import Job
from stepwell.api.values import Path
from stepwell.engine.definition.interpreters import code_arguments, data_in, is_plain, is_whole_code
from stepwell.engine.definition.problems import Problem, WarningCode
from stepwell.engine.expressions.expression import Expression
from stepwell.engine.expressions.joiners import CONTAINER_REFERENCE
from stepwell.engine.expressions.templates import Template
from stepwell.engine.plan.plan import Plan, variable_name
from stepwell.engine.plan.spelling import closest
from stepwell.engine.plan.variable_names import FIELDS

_LISTED_FOR_A_FIELD = 5
_SEARCHED_BRACES = 200
_REST = r"[^{}\n]{0,200}\}\}"
_GITHUB_CONTEXTS = "github|secrets|inputs|env|vars|matrix|needs|runner|steps|job|strategy"
_ARGO_VARIABLES = (
    r"(inputs|outputs)\.(parameters|artifacts)|(tasks|steps)\.[\w-]+\.(outputs|status|exitCode)|pod\.name|"
    r"workflow\.(name|namespace|uid|parameters|status|duration|failures|labels|annotations|outputs|\w+Time\w*)\b"
)
_TEKTON_VARIABLES = (
    r"(inputs\.)?params(\.(?!sh\))[\w.-]+|\[[^\]\n]{1,100}\])(\[\*\])?|(workspaces|(step\.)?results)\.[\w-]+\.path|"
    r"context\.(task|pipeline)\w*\.[\w-]+|tasks\.[\w-]+\.results\.[\w.-]+"
)
# Each engine's templates, and the text which shows that a script writes a file for that engine.
_ENGINES = {
    "GitHub": (re.compile(rf"\$\{{\{{ *({_GITHUB_CONTEXTS})\.{_REST}"), "runs-on"),
    "Argo": (re.compile(rf"(?<!\$)\{{\{{=? *({_ARGO_VARIABLES}){_REST}"), "argoproj.io"),
    "Tekton": (re.compile(rf"\$\(({_TEKTON_VARIABLES})\)"), "tekton.dev"),
}
_BRACES = re.compile(r"\{\{-? *(?P<variable>\w+)(\.(?P<key>[\w-]+)|(?P<call>\())[^{}\n]{0,200}\}{0,2}")
_COMMENT_LINE = re.compile(r"^[ \t]*#.*", re.MULTILINE)
_PLAIN_VARIABLES = ("index", "attempt", "today", "now", "schedule")
_PLAIN_RUN_FIELDS = ("name", "namespace", "uid", "workflow", "outcome")
_PLAIN_TYPES = ("integer", "number", "boolean")


def foreign_templates(plan: Plan) -> Iterator[Problem]:
    for step in plan.steps.values():
        if step.spec.job and step.container:
            for path, text, is_rendered in _texts(step.spec.job, step.container.get("args", [])):
                for found, origin in islice(_lookalikes(plan, text, is_rendered).items(), _LISTED_FOR_A_FIELD):
                    message = (
                        f"`{found}` looks like {origin}, but the container gets it as it is; "
                        'put a template such as "{{ input.NAME }}" in `env`, and read that variable'
                    )
                    yield Problem((*step.path, "job", *path), WarningCode.FOREIGN_TEMPLATE, message)


def _texts(job: Job, compiled_args: list[object]) -> Iterator[tuple[Path, str, bool]]:
    yield ("script",), job.script or "", False
    for index, word in enumerate(job.command or ()):
        yield ("command", index), word, False
    for index, word in enumerate(job.args or ()):
        yield ("args", index), word, isinstance(compiled_args[index], Template)
    for index, variable in enumerate(job.env or ()):
        yield ("env", index, "value"), variable.value or "", True


def _lookalikes(plan: Plan, text: str, is_rendered: bool) -> dict[str, str]:
    """In text that is rendered, wrong braces are errors already."""
    found: dict[str, str] = {}
    text = _COMMENT_LINE.sub("", text)
    for engine, (pattern, mark) in _ENGINES.items():
        if mark not in text and (engine == "Tekton" or not is_rendered):
            found |= {match[0]: f"a template of {engine}'s" for match in pattern.finditer(text)}
        text = pattern.sub("", text)
    for match in () if is_rendered else islice(_BRACES.finditer(text), _SEARCHED_BRACES):
        if _is_meant_as_ours(plan, match):
            found[match[0]] = "a template of Stepwell's"
    return found


def _is_meant_as_ours(plan: Plan, match: re.Match[str]) -> bool:
    """Jinja and Mustache use the same braces, so a name that is only similar must go on with a key that we have."""
    variable, key = match["variable"].lower(), match["key"]
    if match["call"]:
        return variable == "secret"
    keys = {"input": plan.spec.input, "steps": plan.step_by_variable, **FIELDS}
    meant = "input" if variable in ("params", "parameters") else closest(variable, keys, 0.75)
    if variable == "inputs":
        return True
    # A correct template is an error there, and needs no warning as well.
    is_correct = match["variable"] == meant and match[0].endswith("}}") and " | " not in match[0]
    return not is_correct and meant is not None and (key in keys[meant] or variable_name(key) in keys[meant])


def code_injections(plan: Plan) -> Iterator[Problem]:
    for step in plan.steps.values():
        if not step.spec.job or not step.container:
            continue
        risky = {each["name"] for each in step.container["env"] if _holds_free_text(plan, each.get("value"))}
        for index, argument in code_arguments(step.spec.job).items():
            template, runs = step.container["args"][index], f"the code that {argument.interpreter} runs"
            pasted = sorted(risky.intersection(CONTAINER_REFERENCE.findall((step.spec.job.args or [])[index])))
            if _holds_free_text(plan, template):
                is_whole = is_whole_code(template, argument)
                cause = f"a template gives {runs}" if is_whole else f"a template is inside {runs}"
                cause += ", so whoever sets it can run anything" if is_whole else ", so most punctuation fails the step"
            elif pasted and isinstance(template, Template):
                cause = f"Kubernetes pastes the data in $({pasted[0]}) into {runs}"
            else:
                continue
            message = f"{cause}; write fixed code that reads the value from `env`, or from an argument of its own"
            yield Problem((*step.path, "job", "args", index), WarningCode.CODE_INJECTION, message)


def _holds_free_text(plan: Plan, value: object) -> bool:
    return isinstance(value, Template) and not all(_is_always_plain(plan, each) for each in data_in(value))


def _is_always_plain(plan: Plan, expression: Expression) -> bool:
    if re.fullmatch(r"(int|double|size)\([^()]*\)", expression.source):
        return True
    match expression.outline.reads[0] if expression.outline.is_path else None:
        case ("run", field):
            return field in _PLAIN_RUN_FIELDS
        case ("input", name):
            schema = plan.spec.input.get(name, {})
        case ("steps", name, "output") if name in plan.step_by_variable:
            schema = plan.steps[plan.step_by_variable[name]].spec.output_schema or {}
        case (variable, *_):
            return variable in _PLAIN_VARIABLES
        case _:
            return False
    return schema.get("type") in _PLAIN_TYPES or ("enum" in schema and is_plain(schema["enum"]))
