"""Drives a program through the engine. Every decision is made twice: by the live program, and by a fresh replay."""

import copy
from dataclasses import replace

import stepwell
from stepwell.actions.decorators import declaration_of
from stepwell.engine import decide
from stepwell.engine.definition.workflow import compile_workflow
from stepwell.engine.plan.catalog import Catalog
from stepwell.engine.rules.signals import SignalBatch
from stepwell.engine.rules.updates import signal_status
from tests.support.engine import CATALOG, Run


def programs_of(function, **declared):
    async def main(ctx, given):
        return await function(ctx, given)

    return {"main": declaration_of(stepwell.program("main", **declared)(main)).declared}


def catalog_with(programs):
    return Catalog(CATALOG, {name: program.signature for name, program in programs.items()})


class Program(Run):
    def __init__(self, function, *, declared=None, replays=True, given=None, **spec):
        self._replays, self.pending, self.verdicts = replays, [], {}
        inputs = {name: {} for name in given or {}}
        programs = programs_of(function, **(declared or {}))
        super().__init__(
            catalog=catalog_with(programs), programs=programs, program="main", input=inputs, given=given, **spec
        )
        self.decide()

    def deploy(self, function, **declared):
        """Restart on this code; None takes the program away."""
        self.programs = programs_of(function, **declared) if function else {}
        self.plan = compile_workflow(self.plan.source, catalog_with(self.programs)).plan
        self._context = self._fresh_context()
        return self.decide()

    def update(self, name, payload=None, **spec):
        """Returns a function that gives the update's status, or None while it is Pending."""
        signal = self.signal(name, payload, update=True, **spec)
        self.decide(signals=[signal])
        return lambda: self.verdicts.get(signal["metadata"]["uid"])

    def decide(self, *reports, signals=()):
        self.pending += signals
        told, has_more = [], True
        while has_more:
            offered = SignalBatch(list(self.pending), {each["metadata"]["uid"] for each in self.pending})
            arguments = self.state, self.resource, reports, self.now, offered
            decision = decide.decide(self._context, *arguments)
            if self._replays:
                replayed = decide.decide(self._fresh_context(), *arguments)
                assert (replayed.facts, replayed.refused) == (decision.facts, decision.refused)
            told += self._checked(lambda decision=decision: decision, copy.deepcopy(reports))
            self._settle(decision)
            reports, has_more = (), decision.has_more
        return told

    @property
    def open(self):
        return list(self.state.open)

    def _settle(self, decision):
        for uid in (each["metadata"]["uid"] for each in self.pending):
            refusal = decision.refused.get(uid)
            rejection = refusal and {"phase": "Rejected", "reason": refusal.reason, "message": refusal.message}
            if status := rejection or signal_status(self.state, uid):
                self.verdicts[uid] = status
        self.pending = [each for each in self.pending if each["metadata"]["uid"] not in self.verdicts]

    def _fresh_context(self):
        return replace(self._context, plan=self.plan, decider=self._new_decider())
