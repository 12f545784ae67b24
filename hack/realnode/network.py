"""The node's private network. It has no interface to the machine, and no default route."""

from hack.realnode.shell import run

HOSTNAME = "node"
ADDRESS = "10.200.0.1"
PODS = "10.244.0.0/24"
SERVICES = "10.96.0.0/16"
API_SERVICE = "10.96.0.1"


def create() -> None:
    for command in (
        "link set lo up",
        # An empty bridge, since more kernels have that than have dummy interfaces.
        "link add node0 type bridge",
        f"address add {ADDRESS}/24 dev node0",
        "link set node0 up",
        # The API server calls webhooks at their Services, and kube-proxy can redirect only what has a route.
        f"route add {SERVICES} dev node0",
    ):
        run("ip", *command.split())
