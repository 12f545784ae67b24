"""`stepwell explain`, `graph`, `diff`, `export` and `schema`: the commands that describe a definition or a run."""

from enum import StrEnum
from typing import Annotated

import typer

from stepwell.cli.connection import ClusterFlags, Output, Run
from stepwell.cli.errors import CommandError, UsageError
from stepwell.cli.output.data import print_data

_SOURCES = "A file, - for standard input, workflow/NAME, workflow/NAME@VERSION, or a run, also as run/NAME."

Source = Annotated[str, typer.Argument(metavar="SOURCE", help=_SOURCES)]
Chosen = Annotated[str | None, typer.Option("--workflow", metavar="NAME", help="Which one, if a file has several.")]


class GraphFormat(StrEnum):
    MERMAID = "mermaid"
    DOT = "dot"
    JSON = "json"
    YAML = "yaml"


def explain(cluster: ClusterFlags, run: Run, output: Output = None) -> None:
    """Say why a run is where it is, and which commands would move it on."""
    from stepwell.cli.output.insight_text import explanation_text

    flags = cluster.as_flags()
    explanation = cluster.call(lambda client: client.explain(run, flags=flags))
    if output:
        print_data(explanation, output)
    else:
        print(explanation_text(explanation))


def graph(
    cluster: ClusterFlags,
    source: Source,
    output: Annotated[
        GraphFormat, typer.Option("--output", "-o", "--format", help="The format.")
    ] = GraphFormat.MERMAID,
    payloads: Annotated[
        bool, typer.Option("--payloads", help="With a run's inputs and outputs, in JSON or YAML.")
    ] = False,
    workflow: Chosen = None,
) -> None:
    """Draw a definition, or a run and the way that it has taken."""
    from stepwell.cli.commands.definitions import Sources, run_in
    from stepwell.views.graph import definition_graph
    from stepwell.views.graph_text import as_dot, as_mermaid

    run, write = run_in(source), {GraphFormat.MERMAID: as_mermaid, GraphFormat.DOT: as_dot}.get(output)
    if payloads and (write or run is None):
        raise UsageError("--payloads is for a run's graph as data; name a run and add -o json, or leave it out")
    if run is None:
        drawn = definition_graph(Sources(workflow, cluster).read(source).plan)
    else:
        drawn = cluster.call(lambda client: client.graph(run, payloads=payloads))
    if write:
        print(write(drawn), end="")
    else:
        print_data(drawn, output)


def diff(
    cluster: ClusterFlags,
    old: Annotated[str, typer.Argument(metavar="OLD", help=_SOURCES)],
    new: Annotated[str, typer.Argument(metavar="NEW", help="The same.")],
    output: Output = None,
    workflow: Chosen = None,
) -> None:
    """List what was added, removed and changed between two definitions.

    Exits with 0 if they mean the same, 1 if they differ, and 2 if one cannot be read.
    """
    from stepwell.cli.commands.definitions import Sources
    from stepwell.cli.output.insight_text import diff_text
    from stepwell.views.diff import diff

    sources = Sources(workflow, cluster)
    try:
        changes = diff(sources.read(old).plan, sources.read(new).plan)
    except CommandError as error:
        raise UsageError(str(error)) from None
    if output:
        print_data(changes, output)
    else:
        print(diff_text(changes), end="")
    raise typer.Exit(int(any(changes.values())))


def export(cluster: ClusterFlags, source: Source, workflow: Chosen = None) -> None:
    """Print a definition as a Workflow in JSON, ready to apply, without what the cluster has added."""
    from stepwell.api.manifest import as_manifest
    from stepwell.cli.commands.definitions import Sources

    found = Sources(workflow, cluster).read(source)
    print_data(as_manifest(found.name, found.plan.source, found.labels), "json")


def schema() -> None:
    """Print a JSON Schema of Workflows, runs and signals, for YAML editors."""
    from stepwell.actions.builtin import SIGNATURES
    from stepwell.views.schema import editor_schema

    print_data(editor_schema(SIGNATURES), "json")


COMMANDS = (explain, graph, diff, export)
