"""Reads the resources in users' files as `kubectl apply` would, and checks them as the operator would."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal, TypeVar

from pydantic import BaseModel, ValidationError

from stepwell.api.actors import UNKNOWN
from stepwell.api.manifest import RUNTIME_OWNED, Manifest, runtime_owned_in
from stepwell.api.names import API_VERSION, CONFIG_MAP, GROUP, RUN, SECRET, SIGNAL, WORKFLOW, Ref
from stepwell.api.run import RunSpec, broken_replay_rule
from stepwell.api.signal import NEEDS_ONE_ADDRESS, SignalSpec
from stepwell.api.values import Json, Object, Path, format_path, without_nulls
from stepwell.engine.definition.problems import Code, Problem, WarningCode, field_problems
from stepwell.engine.definition.warnings.children import child_names, unknown_children
from stepwell.engine.definition.warnings.yaml_values import dropped_nulls
from stepwell.engine.definition.workflow import compile_workflow
from stepwell.engine.expressions.expression import Evaluator, Scope
from stepwell.engine.plan.catalog import Catalog
from stepwell.engine.plan.plan import Plan
from stepwell.engine.rules.inputs import input_problems
from stepwell.engine.rules.variables import start_variables
from stepwell.manifests import Document, ManifestError, load_documents
from stepwell.runtime.services import system_clock

M = TypeVar("M", bound=BaseModel)

NEEDS_USER_CODE = (Code.UNKNOWN_ACTION, Code.UNKNOWN_PROGRAM)
"""The problems that may go away once the user's actions and programs are loaded."""


@dataclass(frozen=True, order=True)
class Finding:
    file: str
    line: int
    column: int
    path: str
    code: str
    message: str
    severity: Literal["error", "warning"] = "error"

    def __str__(self) -> str:
        place, mark = f"{self.file}:{self.line}:{self.column}", "warning" if self.severity == "warning" else ""
        return ": ".join(filter(None, (place, mark, self.path, self.code, self.message)))


@dataclass(frozen=True)
class WorkflowFile:
    manifest: Manifest
    plan: Plan
    document: Document


@dataclass(frozen=True)
class RunFile:
    manifest: Manifest
    spec: RunSpec
    document: Document


@dataclass
class Bundle:
    """The valid resources of some files, and what is wrong with the others."""

    workflows: dict[str, WorkflowFile] = field(default_factory=dict)
    runs: list[RunFile] = field(default_factory=list)
    signals: list[SignalSpec] = field(default_factory=list)
    configuration: list[Document] = field(default_factory=list)
    """Secrets and ConfigMaps."""
    findings: list[Finding] = field(default_factory=list)
    warnings: list[Finding] = field(default_factory=list)
    workflow_names: set[str] = field(default_factory=set)
    """Those of the invalid Workflows too."""
    checked: int = 0

    def report(self, document: Document, problem: Problem) -> None:
        line, column = document.locate(problem.path, key=problem.is_about_key)
        finding = Finding(document.file, line, column, format_path(problem.path), problem.code, problem.message)
        if isinstance(problem.code, WarningCode):
            self.warnings.append(replace(finding, severity="warning"))
        else:
            self.findings.append(finding)

    def parse(self, document: Document, model: type[M], value: Json, path: Path) -> M | None:
        try:
            return model.model_validate(value)
        except ValidationError as error:
            for problem in field_problems(model, error, path):
                self.report(document, problem)
            return None


def read_files(paths: Sequence[str], catalog: Catalog, ignored: Collection[Code] = ()) -> Bundle:
    return read_sources((partial(load_documents, path) for path in dict.fromkeys(paths)), catalog, ignored)


def read_sources(
    loaders: Iterable[Callable[[], list[Document]]], catalog: Catalog, ignored: Collection[Code] = ()
) -> Bundle:
    bundle = Bundle()
    for load in loaders:
        try:
            documents = load()
        except ManifestError as error:
            bundle.findings.append(Finding(error.file, error.line, error.column, "", "InvalidFile", error.message))
            continue
        for document in documents:
            _add(bundle, document, catalog, ignored)
    return bundle


def check_run_inputs(bundle: Bundle, evaluator: Evaluator) -> None:
    """Check the input of each run whose Workflow is in the files too."""
    for run, problem in _input_problems(bundle, evaluator):
        bundle.report(run.document, problem)


def check_children(bundle: Bundle) -> None:
    """Warn of the child Workflows that are not in the files. Only a cluster knows their earlier versions."""
    for each in bundle.workflows.values():
        absent = dict.fromkeys(set(child_names(each.plan)) - bundle.workflow_names)
        for warning in unknown_children(each.plan, absent, "the files", "check its file together with this one"):
            bundle.report(each.document, warning)


def _add(bundle: Bundle, document: Document, catalog: Catalog, ignored: Collection[Code]) -> None:
    value = without_nulls(document.value)
    if isinstance(value, dict) and _belongs_to_others(value):
        if value["kind"] in (SECRET.name, CONFIG_MAP.name):
            bundle.configuration.append(document)
        return
    bundle.checked += 1
    manifest = bundle.parse(document, Manifest, value, ())
    for warning in _yaml_warnings(document):
        bundle.report(document, warning)
    if manifest is None:
        if _holds_workflow_spec(value):
            _check_spec(bundle, document, value["spec"], catalog, ignored)
        return
    _add_resource(bundle, document, manifest, catalog, ignored)


def _yaml_warnings(document: Document) -> Iterator[Problem]:
    yield from document.misreadings()
    if isinstance(value := document.value, dict):
        yield from dropped_nulls(value.get("spec"), is_workflow=value.get("kind") == WORKFLOW.name)


def _add_resource(
    bundle: Bundle, document: Document, manifest: Manifest, catalog: Catalog, ignored: Collection[Code]
) -> None:
    if not manifest.metadata.name and not manifest.metadata.generate_name:
        bundle.report(document, Problem(("metadata", "name"), Code.INVALID_FIELD, "this field is required; add it"))
    for path in runtime_owned_in(without_nulls(document.value)):
        bundle.report(document, Problem(path, Code.INVALID_FIELD, RUNTIME_OWNED[path], is_about_key=True))
    if broken := _broken_rule(manifest):
        bundle.report(document, Problem(("spec",), Code.INVALID_FIELD, broken))
    if manifest.kind == WORKFLOW.name:
        _add_workflow(bundle, document, manifest, catalog, ignored)
    elif manifest.kind == RUN.name:
        if spec := bundle.parse(document, RunSpec, manifest.spec, ("spec",)):
            bundle.runs.append(RunFile(manifest, spec, document))
    elif signal := bundle.parse(document, SignalSpec, manifest.spec, ("spec",)):
        bundle.signals.append(signal)


def _add_workflow(
    bundle: Bundle, document: Document, manifest: Manifest, catalog: Catalog, ignored: Collection[Code]
) -> None:
    bundle.workflow_names.add(name := manifest.metadata.name or "workflow")
    if plan := _check_spec(bundle, document, manifest.spec, catalog, ignored):
        bundle.workflows[name] = WorkflowFile(manifest, plan, document)


def _check_spec(
    bundle: Bundle, document: Document, spec: Object, catalog: Catalog, ignored: Collection[Code]
) -> Plan | None:
    compiled = compile_workflow(spec, catalog)
    problems = [problem for problem in compiled.problems if problem.code not in ignored]
    for problem in (*problems, *compiled.warnings):
        bundle.report(document, problem)
    return None if problems else compiled.plan


def _holds_workflow_spec(value: Json) -> bool:
    is_workflow = isinstance(value, dict) and (value.get("apiVersion"), value.get("kind")) == (
        API_VERSION,
        WORKFLOW.name,
    )
    return is_workflow and isinstance(value.get("spec"), dict)


def _broken_rule(manifest: Manifest) -> str | None:
    """The rules across fields, which the CRDs have in CEL and the models therefore do not check."""
    given = manifest.spec.keys()
    if manifest.kind == SIGNAL.name and (given & {"workflow", "key"} if "run" in given else "workflow" not in given):
        return NEEDS_ONE_ADDRESS
    return broken_replay_rule(manifest.spec) if manifest.kind == RUN.name else None


def _belongs_to_others(value: Object) -> bool:
    version, kind = value.get("apiVersion"), value.get("kind")
    return (
        isinstance(version, str)
        and isinstance(kind, str)
        and GROUP not in version
        and kind not in (WORKFLOW.name, RUN.name, SIGNAL.name)
    )


def _input_problems(bundle: Bundle, evaluator: Evaluator) -> Iterator[tuple[RunFile, Problem]]:
    for run in bundle.runs:
        workflow = bundle.workflows.get(run.spec.workflow)
        if workflow is None or run.spec.replay or run.spec.version not in (None, workflow.plan.spec.version):
            continue
        metadata = run.manifest.metadata
        ref = Ref(metadata.namespace or "default", metadata.name or "run", "")
        slot = run.manifest.spec.get("schedule")
        labels = workflow.manifest.metadata.labels | metadata.labels
        variables = start_variables(ref, run.spec.workflow, system_clock(), UNKNOWN, slot, labels, run.spec.metadata)
        scope = Scope(variables, evaluator)
        for problem in input_problems(workflow.plan, run.spec, scope):
            yield run, problem
