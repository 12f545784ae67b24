"""Reads what `stepwell start -f` is given: maps of inputs, Workflows, and a WorkflowRun."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from stepwell.actions.builtin import SIGNATURES
from stepwell.api.names import GROUP, RUN, WORKFLOW
from stepwell.api.values import Object, without_nulls
from stepwell.cli.errors import CommandError, ExitCode, UsageError
from stepwell.cli.input_flags import input_map, read_documents
from stepwell.cli.output.terminal import print_err
from stepwell.local.bundle import NEEDS_USER_CODE, read_sources
from stepwell.manifests import Document


@dataclass
class StartFiles:
    input: Object = field(default_factory=dict)
    workflows: dict[str, Object] = field(default_factory=dict)
    runs: list[Object] = field(default_factory=list)

    def namespace(self, flag: str | None) -> str | None:
        named = {each["metadata"].get("namespace") for each in (*self.workflows.values(), *self.runs)} | {flag}
        if len(found := sorted(filter(None, named))) > 1:
            raise UsageError(f"the files and -n name several namespaces ({', '.join(found)}); keep one")
        return next(iter(found), None)

    def choose(self, wanted: str | None) -> tuple[str, Object | None]:
        """The Workflow's name, and the WorkflowRun to begin from."""
        children = {
            step["workflow"]["name"]
            for name, each in self.workflows.items()
            for step in (*each["spec"].get("steps", ()), *each["spec"].get("finally", ()))
            if step.get("workflow", {}).get("name", name) != name
        }
        found = {run["spec"]["workflow"] for run in self.runs} or self.workflows.keys() - children or {*self.workflows}
        if wanted is None and not found:
            raise UsageError("name the Workflow to start, or give -f a file that holds it or a WorkflowRun")
        if wanted is None and len(found) > 1:
            raise UsageError(f"there are several Workflows ({', '.join(sorted(found))}); name the one to start")
        wanted = wanted or found.pop()
        own = [run for run in self.runs if run["spec"]["workflow"] == wanted]
        for other in (run for run in self.runs if not own or run is not own[0]):
            print_err(
                f"WorkflowRun {other['metadata'].get('name', '')!r} is passed over: one run is started, of {wanted}"
            )
        return wanted, next(iter(own), None)


def read_start_files(paths: Sequence[str]) -> StartFiles:
    files, mistakes = StartFiles(), list[str]()
    for path in dict.fromkeys(paths):
        documents = read_documents(path)
        if not any(map(_is_manifest, documents)):
            files.input |= input_map(path, documents)
            continue
        for document in documents:
            mistakes += _add(files, document)
    if mistakes:
        raise CommandError("\n".join(("the files are not valid:", *mistakes)), ExitCode.FAILED)
    return files


def _is_manifest(document: Document) -> bool:
    return (
        isinstance(value := document.value, dict) and "kind" in value and not {"apiVersion", "spec"}.isdisjoint(value)
    )


def _add(files: StartFiles, document: Document) -> list[str]:
    """Returns the document's problems. The operator checks its use of actions and programs that are not loaded."""
    bundle = read_sources([lambda: [document]], SIGNATURES, ignored=NEEDS_USER_CODE)
    for warning in sorted(bundle.warnings):
        print_err(str(warning))
    if bundle.findings:
        return list(map(str, sorted(bundle.findings)))
    value = without_nulls(document.value)
    kind = value["kind"] if value["apiVersion"].startswith(f"{GROUP}/") else None
    if kind == RUN.name:
        files.runs.append(value)
    elif kind != WORKFLOW.name:
        print_err(f"{document.file}:{document.locate(())[0]}: a {value['kind']} is passed over; apply it with kubectl")
    elif name := value["metadata"].get("name"):
        files.workflows[name] = value
    else:
        return [f"{document.file}:{document.locate(())[0]}: metadata.name: a Workflow in a cluster needs one; add it"]
    return []
