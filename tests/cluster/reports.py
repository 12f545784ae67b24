"""What a failed test shows of the cluster."""

from hack.release import NAMESPACE

_EVENTS = 25


def sections(api, namespaces, pods):
    """Titles and texts."""
    for namespace in namespaces:
        yield f"runs in {namespace.name}", namespace.describe()
    for name in (*(namespace.name for namespace in namespaces), NAMESPACE):
        yield f"Pods in {name}", _ask(api, name, "get", "pods", "--output=wide")
        yield f"Events in {name}", "\n".join(_ask(api, name, "events").splitlines()[-_EVENTS:])
        others = "--selector=app.kubernetes.io/component!=operator"
        logs = _ask(api, name, "logs", others, "--all-containers", "--prefix", "--ignore-errors", "--tail=10")
        yield f"ends of the logs in {name}", "\n".join(line[:300] for line in logs.splitlines())
    for name, text in pods.ends_of_logs().items():
        yield f"end of the log of {name}", text


def _ask(api, namespace, *arguments):
    result = api.kubectl(f"--namespace={namespace}", "--request-timeout=20s", *arguments, check=False)
    return result.stdout + result.stderr
