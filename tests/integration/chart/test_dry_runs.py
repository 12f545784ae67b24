"""The API server accepts what the options render."""

import itertools
import json
from functools import reduce

import pytest

from tests.support.api import RefusedError, path_of
from tests.support.chart import QUICK, of_kind, pod_of, render
from tests.support.namespace import Namespace
from tests.support.operator_process import merged

PEERS = [{"namespaceSelector": {"matchLabels": {"team": "books"}}}]
BY_ZONE = {"topologyKey": "zone", "labelSelector": {"matchLabels": {"team": "books"}}}
PLACEMENT = {"nodeSelector": {"disk": "fast"}, "tolerations": [{"key": "spot", "operator": "Exists"}]}
POD_EXTRAS = PLACEMENT | {
    "imagePullSecrets": [{"name": "login"}],
    "priorityClassName": "high",
    "affinity": {"podAffinity": {"requiredDuringSchedulingIgnoredDuringExecution": [BY_ZONE]}},
    "topologySpreadConstraints": [BY_ZONE | {"maxSkew": 1, "whenUnsatisfiable": "DoNotSchedule"}],
}
EXTRAS = POD_EXTRAS | {
    "fullnameOverride": "n" * 43,
    "commonLabels": {"team": "books"},
    "podLabels": {"tier": "gold"},
    "podAnnotations": {"note": "text"},
    "serviceAccount": {"annotations": {"note": "text"}},
    "admission": {"trustedUsers": ['back"up\\']},
    "actions": {"files": {"own.py": "pass"}, "existingConfigMap": {"name": "more", "keys": ["more.py"]}},
    "extraEnv": [{"name": "TZ", "value": "UTC"}],
    "extraVolumes": [{"name": "roots", "configMap": {"name": "roots"}}],
    "extraVolumeMounts": [{"name": "roots", "mountPath": "/roots"}],
    "postgres": {"bundled": PLACEMENT | {"storageClassName": "fast"}},
}
MONITORING = {part: {"enabled": True} for part in ("serviceMonitor", "prometheusRule", "dashboard")}
NARROW = {"webhookFrom": PEERS, "metricsFrom": PEERS, "postgresFrom": PEERS, "egress": [{"to": PEERS}]}
# Each option's settings, beside leaving it alone.
OPTIONS = [
    [
        {"webhook": QUICK["webhook"]},
        {"webhook": {"certificate": {"source": "cert-manager"}}},
        {"webhook": {"certificate": {"source": "cert-manager", "issuerRef": {"name": "own"}}}},
    ],
    [{"postgres": {"mode": "bundled"}}, {"postgres": {"mode": "external", "external": {"secretName": "database"}}}],
    [{"networkPolicy": {"enabled": True}}, {"networkPolicy": {"enabled": True, **NARROW}}],
    [{"podDisruptionBudget": {"enabled": True}}, {"podDisruptionBudget": {"enabled": True, "maxUnavailable": "50%"}}],
    [{"webhook": {"url": "https://127.0.0.1:9443/"}}, {"webhook": {"url": "https://localhost"}}],
    [{"namespaces": ["default", "kube-public"]}],
    [{"rbac": {"readSecrets": False, "aggregate": False}}],
    [{"monitoring": MONITORING}],
    [EXTRAS],
]
FOREIGN_GROUPS = ("cert-manager.io/", "monitoring.coreos.com/")


def combinations():
    """Few enough to be quick, and every setting of an option meets every setting of each other one."""
    choices = [[{}, *settings] for settings in OPTIONS]
    rows = itertools.product(*(range(len(settings)) for settings in choices))
    pairs = {row: set(itertools.combinations(enumerate(row), 2)) for row in rows}
    unmet = set().union(*pairs.values())
    while unmet:
        best = max(pairs, key=lambda row: len(pairs[row] & unmet))
        unmet -= pairs[best]
        values = reduce(merged, (settings[index] for settings, index in zip(choices, best, strict=True)))
        yield pytest.param(values, id="".join(map(str, best)))


@pytest.mark.parametrize("values", list(combinations()))
def test_a_combination_is_accepted(api, values):
    resources = render(values | {"crds": {"install": False}})
    known = [each for each in resources if not each["apiVersion"].startswith(FOREIGN_GROUPS)]
    manifest = json.dumps({"apiVersion": "v1", "kind": "List", "items": known})
    result = api.kubectl("apply", "--server-side", "--dry-run=server", "--filename=-", stdin=manifest)
    assert (len(set(result.stdout.splitlines())), result.stderr) == (len(identities(known)), "")


def identities(resources):
    return {(each["kind"], each["metadata"]["name"]) for each in resources}


def test_the_extras_reach_the_pods():
    resources = render(merged(QUICK | EXTRAS, {"postgres": {"mode": "bundled"}}))
    pod = pod_of(resources)
    assert {key: pod["spec"][key] for key in POD_EXTRAS} == POD_EXTRAS
    assert {"team": "books", "tier": "gold"}.items() <= pod["metadata"]["labels"].items()
    assert EXTRAS["extraVolumes"][0] in pod["spec"]["volumes"]
    assert EXTRAS["extraVolumeMounts"][0] in pod["spec"]["containers"][0]["volumeMounts"]
    assert {key: pod_of(resources, "StatefulSet")["spec"][key] for key in PLACEMENT} == PLACEMENT


def test_the_pods_meet_the_restricted_level(api):
    namespace = Namespace(api, {"pod-security.kubernetes.io/enforce": "restricted"})
    resources = render(QUICK | {"postgres": {"mode": "bundled"}}, namespace=namespace.name)
    namespace.create("ServiceAccount", of_kind(resources, "ServiceAccount")[0]["metadata"]["name"])
    operator, postgres = pod_of(resources), pod_of(resources, "StatefulSet")
    postgres["spec"]["volumes"].append({"name": "data", "persistentVolumeClaim": {"claimName": "data"}})

    def admit(pod):
        return api.call("POST", path_of("Pod", namespace.name), pod | {"metadata": {"name": "trial"}}, dryRun="All")

    for pod in (operator, postgres):
        assert admit(pod)["spec"]["containers"][0]["securityContext"]["readOnlyRootFilesystem"]
        del pod["spec"]["securityContext"]
        with pytest.raises(RefusedError, match="violates PodSecurity"):
            admit(pod)
