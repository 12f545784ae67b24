"""Checks the invariants at each write and each effect, against what the cluster holds at that instant."""

from collections import Counter
from dataclasses import dataclass, field

from stepwell.api.names import BLOB, RUN, SIGNAL, Ref
from stepwell.api.values import to_json
from stepwell.engine.state.run import RunState
from stepwell.runtime.storage.ledger import Ledger, state_text
from stepwell.runtime.storage.packing import UnreadableError, unpack
from stepwell.runtime.store import StoreError
from tests.simulation.context import NAMESPACE, run_sync
from tests.simulation.scenario import ACCOUNT

_INLINE_BYTES = 40 * 1024
_BYTES_PER_ITEM = 4 * 1024
_STATUS_BYTES = 400 * 1024
_RECOVERIES = 3


@dataclass
class RunRecord:
    """All that was ever stored of one run. It outlasts the run."""

    resource: dict
    state: RunState = field(default_factory=RunState)
    blobs: set = field(default_factory=set)
    is_gone: bool = False
    has_expired: bool = False
    begun: set = field(default_factory=set)
    """Each step, attempt and deferral that a stored state has called for."""
    closed: dict = field(default_factory=dict)
    """Those that a later state no longer called for, with the leader who stored that."""
    entered: set = field(default_factory=set)
    recovered: set = field(default_factory=set)
    """Each leader, with each attempt against which it has counted a crash."""
    taken: Counter = field(default_factory=Counter)
    """How often each signal has been taken in."""

    @property
    def name(self):
        return self.resource["metadata"]["name"]


@dataclass
class Pod:
    attempt: object
    stops_at: float


class InvariantChecker:
    def __init__(self, context, cluster, postgres, workflows):
        """`postgres` is None if there is no mirror."""
        self._context, self._cluster, self._postgres, self._workflows = context, cluster, postgres, workflows
        self._require = context.require
        self.runs, self.signals, self.pods = {}, {}, {}
        self.blobs_were_refused = False
        self._keys, self._steps, self._entries, self._children = {}, {}, set(), {}
        cluster.listeners.append(self._on_change)

    def stored(self, run, workflow, new_facts, state):
        """What a leader reports proves nothing, so this Observer looks only at errors."""

    def troubled(self, run, error):
        self._context.note(f"{run.name} is stalled: {error!r}")
        self._require(isinstance(error, StoreError | UnreadableError), "contained", f"{run.name}: {error!r}")

    def on_effect(self, leader, attempt):
        run, key = self.runs[attempt.run.uid], (*attempt.key, attempt.deferrals)
        what = f"{leader} began {run.name}/{attempt.step.name}#{attempt.number}"
        self._context.note(what)
        self._require(key in run.begun, "write, then act", f"{what}, which no stored state calls for")
        # Only another operator that is still at work can store an outcome behind this one's back.
        closer = run.closed.get(key)
        is_excused = closer is None or (closer[0] is not leader and closer[0].ended_at >= leader.began_at < closer[1])
        if attempt.kind == "action":
            self._require(is_excused, "never again", f"{what}, whose outcome is stored")
            self._require((leader, run.name, attempt.run.uid, key) not in self._entries, "never again", f"{what} twice")
            self._entries.add((leader, run.name, attempt.run.uid, key))
        else:
            is_again = key in run.entered and closer and closer[0].ended_at < leader.began_at > closer[1]
            self._require(not is_again, "never again", f"{what}, whose outcome is stored")
            is_its_own = (attempt.run.namespace, attempt.service_account) == (NAMESPACE, ACCOUNT)
            self._require(is_its_own, "no lent rights", f"{what} as {attempt.service_account}")
        run.entered.add(key)
        for name, pod in self.live_pods() if closer is None else ():
            is_awaited = attempt.is_cleanup or pod.attempt.step.name == attempt.step.name
            self._require(not (is_awaited and pod.attempt.run == attempt.run), "stopping", f"{what} beside {name}")
        step, given = (attempt.run.uid, attempt.step.name), attempt.idempotency_key
        self._require(self._keys.setdefault(step, given) == given, "stable key", f"{what} with another key")
        self._require(self._steps.setdefault(given, step) == step, "keyed by UID", f"{what} with another step's key")

    def on_pod(self, name, attempt, stops_at):
        """One whose creation arrives after its attempt's end is left to the Job executor, which is not here."""
        run = self.runs[attempt.run.uid]
        if not run.is_gone and (*attempt.key, 0) not in run.closed:
            self.pods[name] = Pod(attempt, stops_at)

    def live_pods(self):
        return [(name, pod) for name, pod in self.pods.items() if pod.stops_at > self._context.clock()]

    def on_job_deletion(self, attempt):
        run = self.runs[attempt.run.uid]
        is_over = run.is_gone or (*attempt.key, 0) in run.closed
        self._require(is_over, "deletion", f"the Job of {run.name}/{attempt.step.name} went before its outcome")

    def before_deletion(self, kind, resource, uid):
        if resource is None or uid not in (None, resource["metadata"]["uid"]):
            return
        name, live = resource["metadata"]["name"], [run for run in self.runs.values() if not run.is_gone]
        if kind == RUN:
            run = self.runs[resource["metadata"]["uid"]]
            run.has_expired = True
            self._require(uid and run.state.end, "deletion", f"{name} went unfinished, or with no UID")
            if self._postgres:
                mirrored = self._postgres.runs.get(uid, {}).get("last_fact")
                self._require(mirrored == run.state.seq, "deletion", f"{name} went before it was mirrored")
        elif kind == BLOB:
            definitions = {f"definition-{run.state.start.fingerprint}" for run in live if run.state.start}
            is_named = name in definitions or any(name in run.blobs for run in live)
            self._require(not is_named, "blobs", f"{name} went while a run names it")

    def _on_change(self, kind, resource, deleted):
        metadata = resource["metadata"]
        self._require(not metadata.get("finalizers"), "no finalizers", metadata["name"])
        self._require(metadata["namespace"] == NAMESPACE, "no lent rights", f"a write to {metadata['namespace']}")
        if kind == SIGNAL:
            self.signals[metadata["uid"]] = resource
        elif kind == RUN and metadata["name"] == "damaged":
            self._require(self._cluster.writer is None, "contained", "a run that cannot be read was changed")
        elif kind == RUN:
            self._on_run(resource, deleted)

    def _on_run(self, resource, deleted):
        ref = Ref.of(resource)
        run = self.runs.setdefault(ref.uid, RunRecord(resource))
        before, run.resource, run.is_gone = run.resource, resource, deleted
        if parent := resource["spec"].get("parent"):
            is_only = self._children.setdefault(ref.name, ref.uid) == ref.uid
            is_wanted = not self.runs[parent["uid"]].is_gone and not self.runs[parent["uid"]].state.end
            self._require(is_only or not is_wanted, "keyed by UID", f"the child {ref.name} was made twice")
        if state_text(resource) == state_text(before):
            return
        try:
            ledger = run_sync(Ledger.load(self._cluster, resource))
        except UnreadableError as error:
            self._require(False, "blobs", f"{ref.name}: {error}")
            return
        earlier, run.state, run.blobs = run.state, ledger.state, ledger.blobs
        steps = " ".join(f"{name}={step.phase}#{step.attempts}" for name, step in run.state.steps.items())
        self._context.note(f"  {ref.name}@{resource['metadata']['resourceVersion']} is {run.state.phase}: {steps}")
        self._check_size(run, ledger)
        self._check_history(run, earlier)
        self._check_stopping(run, earlier)
        self._check_slots(run)

    def _check_size(self, run, ledger):
        size = len(unpack(ledger.text))
        open_items = sum("[" in name for name in ledger.state.open)
        room = _INLINE_BYTES + (_BYTES_PER_ITEM * open_items if len(ledger.text) <= _INLINE_BYTES else 0)
        room += len(to_json(ledger.state.end.output)) if ledger.state.end else 0  # The status shows it anyway.
        is_small = size <= room or self.blobs_were_refused
        is_small &= len(to_json(run.resource["status"])) <= _STATUS_BYTES
        self._require(is_small, "small status", f"{run.name} has {size} bytes of state inline")
        for name in ledger.blobs:
            blob = self._cluster.peek(BLOB, NAMESPACE, name)
            owners = [owner["uid"] for owner in blob["metadata"]["ownerReferences"]] if blob else []
            self._require(owners == [Ref.of(run.resource).uid], "blobs", f"{name} is missing, or is another's")

    def _check_history(self, run, earlier):
        state = run.state
        self._require(not earlier.end and state.seq >= earlier.seq, "only a current write", f"{run.name} went back")
        for name, old in earlier.steps.items():
            new = state.step(name)
            if state.continued == earlier.continued:
                is_kept = (new.phase, new.attempts, new.output) == (old.phase, old.attempts, old.output)
                is_later = is_kept if old.has_ended else new.attempts >= old.attempts
                self._require(
                    is_later, "only a current write", f"{run.name}/{name} went from {old.phase} to {new.phase}"
                )
        steps = ((name, state.steps[name]) for name in state.open)
        running = {(name, step.attempts, step.deferrals) for name, step in steps if step.phase == "Running"}
        for key in run.begun - running - run.closed.keys():
            run.closed[key] = self._cluster.writer, self._context.clock()
        self._require(not running & run.closed.keys(), "superseded", f"{run.name} went back to an earlier attempt")
        run.begun |= running
        crashes = max((state.steps[name].crashes for name in state.open), default=0)
        self._require(crashes <= _RECOVERIES, "recovery budget", f"{run.name} entered an attempt {crashes + 1} times")
        for key in (key for key in running if state.steps[key[0]].crashes > earlier.step(key[0]).crashes):
            counted = self._cluster.writer, key
            self._require(counted not in run.recovered, "recovery budget", f"{run.name} had one crash counted twice")
            run.recovered.add(counted)
        for uid in state.receipts.keys() - earlier.receipts.keys():
            run.taken[uid] += 1
            name = self.signals[uid]["metadata"]["name"]
            self._require(run.taken[uid] == 1, "signals", f"{run.name} took {name} twice")

    def _check_stopping(self, run, earlier):
        state = run.state
        is_cancelled = run.resource["spec"].get("cancel")
        self._require(state.cancel or state.end or not is_cancelled, "cancel first", f"{run.name} passed it over")
        for name, pod in self.live_pods() if state.end else ():
            self._require(pod.attempt.run != Ref.of(run.resource), "stopping", f"{run.name} ended before {name}")
        is_late = state.start and state.start.deadline and state.at >= state.start.deadline
        is_held = run.resource["spec"].get("suspend") and not is_cancelled
        for name in state.open:
            step = state.steps[name]
            if step.attempts > earlier.step(name).attempts and not name.startswith(("compensate:", "f")):
                self._require(not (is_cancelled or is_late), "cancel first", f"{run.name}/{name} began too late")
                is_work = step.phase == "Running" and not step.call
                self._require(not (is_held and is_work), "suspension", f"{run.name}/{name} began")

    def _check_slots(self, changed):
        runs = [run for run in self.runs.values() if run.state.start and not (run.state.end or run.is_gone)]
        workflow = changed.resource["spec"]["workflow"]
        if limits := self._workflows[workflow].get("concurrency"):
            holders = [run.name for run in runs if run.state.start.workflow == workflow]
            self._require(len(holders) <= limits["limit"], "permits", f"{holders} hold one key")
        steps = (run.state.steps[name] for run in runs for name in run.state.open)
        held = Counter((step.prelude.slot, step.prelude.limit) for step in steps if step.prelude and step.attempts)
        for (key, limit), count in held.items():
            self._require(count <= limit, "permits", f"{count} steps hold the key {key!r}")
