"""Checks a Job step, and compiles the parts of its container that hold templates."""

import re
from collections.abc import Iterator, Sequence

from stepwell.api import limits
from stepwell.api.job import CONTAINER_NAME, OWN_VARIABLES, Job
from stepwell.api.values import Json, Object, Path
from stepwell.engine.definition.interpreters import code_arguments, guarded
from stepwell.engine.definition.problems import Code
from stepwell.engine.definition.sites import Site, holds_template
from stepwell.engine.expressions.joiners import escape_dollars, join_container_text
from stepwell.engine.expressions.templates import Piece, join_text

_SHELL = re.compile(r"(.*/)?(a|ba|da|k|mk|z|c|tc|fi|hu|pw)?sh")
_CODE_OPTION = re.compile(r"-[abd-zA-Z]*c[a-zA-Z]*|--command|-Command")
_OPTIONS_WITH_VALUE = re.compile(r"[-+][a-zA-Z]*[oO]|--rcfile|--init-file")
_USE_ENV = 'a template here would let data run as code; pass the value in `env`, and read it as "$NAME"'

_OWN_POD_FIELDS = {
    "restartPolicy": "use the step's `retry`",
    "serviceAccountName": "use the Workflow's spec.serviceAccountName",
    "serviceAccount": "use the Workflow's spec.serviceAccountName",
}
_OWN_CONTAINER_FIELDS = {field.alias for field in Job.model_fields.values()} | {
    "terminationMessagePath",
    "terminationMessagePolicy",
    "restartPolicy",
}


def compile_container(job: Job, path: Path, site: Site) -> Object:
    """The container's own fields, in Kubernetes' syntax once they are rendered."""
    source = job.model_dump(by_alias=True, exclude_none=True)
    for name in ("envFrom", "volumeMounts", "podTemplate"):
        site.forbid_templates(source.get(name), (*path, name))
    _check_script(job, path, site)
    _check_pod_spec(job.pod_template.spec if job.pod_template else {}, (*path, "podTemplate", "spec"), site)
    container: Object = {name: source[name] for name in ("envFrom", "volumeMounts") if name in source}
    for name in ("image", "workingDir", "resources"):
        if name in source:
            container[name] = site.tree(source[name], (*path, name), join_text)
    container["env"] = [_variable(item, (*path, "env", n), site) for n, item in enumerate(source.get("env", []))]
    return container | _command_line(job, path, site)


def _variable(variable: Object, path: Path, site: Site) -> Object:
    site.forbid_templates({key: item for key, item in variable.items() if key != "value"}, path)
    if variable["name"] in OWN_VARIABLES:
        site.report((*path, "name"), Code.INVALID_FIELD, f"Stepwell sets {variable['name']}; choose another name")
    if "value" not in variable:
        return variable
    if "valueFrom" in variable:
        site.report(path, Code.INVALID_FIELD, "`value` and `valueFrom` exclude each other; remove one")
    return variable | {"value": site.tree(variable["value"], (*path, "value"), join_container_text)}


def _command_line(job: Job, path: Path, site: Site) -> Object:
    words = [("command", n, word) for n, word in enumerate(job.command or [])]
    words += [("args", n, word) for n, word in enumerate(job.args or [])]
    shell_code = set(_shell_code_positions([word for _, _, word in words]))
    other_code = code_arguments(job)
    compiled: Object = {}
    for position, (name, index, word) in enumerate(words):
        where = (*path, name, index)
        value: Json
        if name == "args" and position not in shell_code:
            value = site.tree(word, where, join_container_text)
            if index in other_code:
                value = guarded(value, other_code[index])
        else:
            if holds_template(word):
                site.report(where, Code.SHELL_INJECTION, _USE_ENV)
            # In shell code, $(...) and $$ are the shell's. Kubernetes would paste a variable's data in as code.
            value = escape_dollars(word) if position in shell_code else join_container_text([Piece(word, False)])
        compiled.setdefault(name, []).append(value)
    return compiled


def _shell_code_positions(words: Sequence[str]) -> Iterator[int]:
    """Where the argument of a shell's `-c` stands. The shell may follow a wrapper, such as `env` or `timeout`."""
    position = 0
    while position < len(words):
        is_shell, takes_code = _SHELL.fullmatch(words[position]), False
        position += 1
        while is_shell and position < len(words) and _is_option(words[position]):
            takes_code |= _CODE_OPTION.fullmatch(words[position]) is not None
            position += 2 if _OPTIONS_WITH_VALUE.fullmatch(words[position]) else 1
        if takes_code:
            yield position


def _is_option(word: str) -> bool:
    return word.startswith(("-", "+")) and "{{" not in word


def _check_script(job: Job, path: Path, site: Site) -> None:
    if job.script is None:
        return
    if job.command is not None:
        site.report((*path, "command"), Code.INVALID_FIELD, "`script` and `command` exclude each other; remove one")
    if len(job.script.encode()) > limits.JOB_SCRIPT_BYTES:
        limit = limits.describe_size(limits.JOB_SCRIPT_BYTES)
        site.report((*path, "script"), Code.INVALID_FIELD, f"it is over the limit of {limit}; put it in the image")
    elif holds_template(job.script, constants_too=False):
        site.report((*path, "script"), Code.SHELL_INJECTION, _USE_ENV)


def _check_pod_spec(spec: Object, path: Path, site: Site) -> None:
    for name in sorted(_OWN_POD_FIELDS.keys() & spec.keys()):
        site.report((*path, name), Code.INVALID_FIELD, f"Stepwell sets this field; {_OWN_POD_FIELDS[name]}")
    for name in ("containers", "initContainers", "volumes"):
        entries = spec.get(name, [])
        if not isinstance(entries, list) or not all(isinstance(entry, dict) and "name" in entry for entry in entries):
            site.report((*path, name), Code.INVALID_FIELD, "it must be a list of maps, each with a `name`")
            return
    for index, container in enumerate(spec.get("containers", [])):
        if container["name"] == CONTAINER_NAME:
            for name in sorted(_OWN_CONTAINER_FIELDS & container.keys()):
                message = "this field of the step's container comes from `job` itself; remove it here"
                site.report((*path, "containers", index, name), Code.INVALID_FIELD, message)
