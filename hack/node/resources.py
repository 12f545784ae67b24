"""What the node offers, and how much of it a Pod asks for."""

import re
from collections import Counter
from decimal import Decimal

from hack.node.api import Json

# Fixed, and larger than the machine, so that the same Pods fit everywhere.
CAPACITY = {"pods": "1000", "cpu": "64", "memory": "256Gi", "ephemeral-storage": "1Ti"}

_SCALES = {
    **{suffix: Decimal(1000) ** power for power, suffix in enumerate(["n", "u", "m", "", *"kMGTPE"], start=-3)},
    **{f"{prefix}i": Decimal(1024) ** power for power, prefix in enumerate("KMGTPE", start=1)},
}


def thousandths(quantity: str) -> int:
    """A quantity such as `500m` or `2Gi`, as a whole number."""
    number = re.sub(r"[a-zA-Z]+$", "", quantity)
    return int(Decimal(number) * _SCALES[quantity.removeprefix(number)] * 1000)


def whole(quantity: str) -> int:
    return thousandths(quantity) // 1000


def quantity(amount: int) -> str:
    """The shortest way to write a whole number."""
    return min(
        (f"{amount // int(scale)}{suffix}" for suffix, scale in _SCALES.items() if scale >= 1 and amount % scale == 0),
        key=len,
    )


def limit(container: Json, resource: str) -> str:
    """Zero stands for none."""
    return str(container.get("resources", {}).get("limits", {}).get(resource, "0"))


def is_sidecar(init_container: Json) -> bool:
    return init_container.get("restartPolicy") == "Always"


def requests(pod: Json) -> Counter[str]:
    return total(pod, "requests") | Counter(pods=1000)


def total(pod: Json, bound: str) -> Counter[str]:
    """The most that the Pod's requests or limits add up to at any one time, in thousandths."""

    def amounts(holder: Json) -> Counter[str]:
        return Counter({name: thousandths(value) for name, value in holder.get("resources", {}).get(bound, {}).items()})

    sidecars: Counter[str] = Counter()
    init_peak: Counter[str] = Counter()
    for container in pod["spec"].get("initContainers", []):
        if is_sidecar(container):
            sidecars += amounts(container)
        else:
            init_peak |= sidecars + amounts(container)
    running = sum(map(amounts, pod["spec"]["containers"]), sidecars)
    return running | init_peak | amounts(pod["spec"])
