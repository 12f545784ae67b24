"""From the engine's harness to what the views read."""

import shlex

import typer

from stepwell.cli.main import app
from stepwell.views.explain import explain
from stepwell.views.findings import ExplainContext
from stepwell.views.record import RunRecord

VERBS = typer.main.get_command(app).commands


def record_of(run):
    metadata = run.resource["metadata"] | {"namespace": run.ref.namespace, "name": run.ref.name, "uid": run.ref.uid}
    return RunRecord(run.resource | {"metadata": metadata}, run.state, run.plan)


class Told:
    """A run's explanation. Each of its commands is checked against the real command line."""

    def __init__(self, run, **around):
        self.data = explain(record_of(run), ExplainContext(**{"now": run.now} | around))
        self.codes = [finding["code"] for finding in self.data["findings"]]
        self.commands = []
        for command in self.data["commands"]:
            program, verb, *arguments = command["argv"]
            assert shlex.split(command["command"]) == command["argv"]
            assert arguments[-2:] == ["-n", "shop"]
            if program == "stepwell":
                VERBS[verb].make_context(verb, arguments)
            self.commands.append(command["command"].removeprefix("stepwell ").removesuffix(" -n shop"))

    def __getitem__(self, code):
        found = (each for each in self.data["findings"] if each["code"] == code)
        return "\n".join(f"{each['step']}: {each['text']}" if "step" in each else each["text"] for each in found)
