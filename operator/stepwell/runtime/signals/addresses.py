"""Which run a signal is for. One that names a concurrency key is bound to the key's holder before it is offered."""

from stepwell.api.names import GROUP, RUN_LABEL, Ref, labels_of
from stepwell.api.values import Object
from stepwell.runtime.concurrency.semaphores import KeyAddress

_BOUND_LABEL = f"{GROUP}/bound-to"

Address = tuple[str, str]
"""A namespace and a run's name."""
AnyAddress = Address | KeyAddress


def address_of(signal: Object) -> AnyAddress:
    if run := bound_run(signal):
        return run.namespace, run.name
    return key_address(signal) or (signal["metadata"]["namespace"], signal["spec"]["run"])


def key_address(signal: Object) -> KeyAddress | None:
    namespace, spec = signal["metadata"]["namespace"], signal["spec"]
    return None if spec.get("run") else KeyAddress(namespace, spec["workflow"], spec.get("key", ""))


def binding(signal: Object, run: Ref) -> dict[str, str]:
    """The labels that bind it. They name the signal too, so that a copy of it is not bound."""
    return {RUN_LABEL: run.name, _BOUND_LABEL: f"{_mark(signal)}{run.uid}"}


def bound_run(signal: Object) -> Ref | None:
    labels = labels_of(signal)
    bound = labels.get(_BOUND_LABEL, "")
    if signal["spec"].get("run") or not bound.startswith(_mark(signal)) or not labels.get(RUN_LABEL):
        return None
    return Ref(signal["metadata"]["namespace"], labels[RUN_LABEL], bound.removeprefix(_mark(signal)))


def _mark(signal: Object) -> str:
    return f"{signal['metadata']['uid'][-12:]}."
