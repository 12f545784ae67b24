"""What the node offers, and how much of it a Pod asks for."""

import re
from collections import Counter
from decimal import Decimal

from hack.node.api import Json

# Fixed, and larger than the machine, so that the same Pods fit everywhere.
CAPACITY = {"cpu": "64", "memory": "256Gi", "ephemeral-storage": "1Ti", "pods": "1000"}

_SCALES = {
    **{suffix: Decimal(1000) ** power for power, suffix in enumerate(["n", "u", "m", "", *"kMGTPE"], start=-3)},
    **{f"{prefix}i": Decimal(1024) ** power for power, prefix in enumerate("KMGTPE", start=1)},
}


def thousandths(quantity: str) -> int:
    """A quantity such as `500m` or `2Gi`, as a whole number."""
    number = re.sub(r"[a-zA-Z]+$", "", quantity)
    return int(Decimal(number) * _SCALES[quantity.removeprefix(number)] * 1000)


def is_sidecar(init_container: Json) -> bool:
    return init_container.get("restartPolicy") == "Always"


def requests(pod: Json) -> Counter[str]:
    """The most that the Pod needs at any one time, in thousandths."""
    sidecars: Counter[str] = Counter()
    init_peak: Counter[str] = Counter()
    for container in pod["spec"].get("initContainers", []):
        if is_sidecar(container):
            sidecars += _requests_of(container)
        else:
            init_peak |= sidecars + _requests_of(container)
    running = sum(map(_requests_of, pod["spec"]["containers"]), sidecars)
    return running | init_peak | _requests_of(pod["spec"]) | Counter(pods=1000)


def _requests_of(holder: Json) -> Counter[str]:
    return Counter(
        {name: thousandths(value) for name, value in holder.get("resources", {}).get("requests", {}).items()}
    )
