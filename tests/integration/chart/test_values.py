"""What the values do to the manifests. No cluster is needed."""

import json
import tomllib

import pytest
import typer
import yaml

from hack.errors import SetupError
from hack.files import CHECKOUT
from hack.release import CHART
from stepwell.cli.main import app
from tests.support.chart import QUICK, helm, of_kind, pod_of, render
from tests.support.operator_process import merged

DEFAULTS = yaml.safe_load((CHART / "values.yaml").read_text())
OPTIONS = {option.opts[0]: option for option in typer.main.get_command(app).commands["operator"].params}


def flags_of(values):
    (container,) = pod_of(render(merged(QUICK, values)))["spec"]["containers"]
    return [tuple(argument.split("=", 1)) for argument in container["args"][1:]]


def test_lint():
    assert "0 chart(s) failed" in helm("lint", "--strict", str(CHART))


def test_the_chart_has_the_packages_version():
    version = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["project"]["version"]
    assert yaml.safe_load((CHART / "Chart.yaml").read_text())["appVersion"] == version


def test_every_setting_of_the_operator_has_a_value():
    settings = {
        "maxRunningJobs": ("--max-running-jobs", 2_000_000),
        "maxRunningActions": ("--max-running-actions", 3_000_000),
        "jobTimeout": ("--job-timeout", "1h"),
        "retention": ("--retention", "2h"),
        "recoveryBudget": ("--recovery-budget", 1_000_000),
        "stallAfter": ("--stall-after", "3h"),
        "jobErrorGrace": ("--job-error-grace", "4h"),
        "jobPendingGrace": ("--job-pending-grace", "5h"),
        "shutdownGrace": ("--shutdown-grace", "6h"),
        "workspaceGroup": ("--workspace-group", 1_000_680_000),
        "logLevel": ("--log-level", "debug"),
        "proxy": ("--proxy", "http://proxy.example.com:3128"),
    }
    others = {"allowAddresses": ["*.example.com"], "denyAddresses": ["fd00::/8"], "bindAddress": "::"}
    others["noProxy"] = ["10.0.0.0/8"]
    chosen = {key: value for key, (_, value) in settings.items()} | others
    assert chosen.keys() == DEFAULTS["operator"].keys()
    actions = {"modules": ["billing"], "disabled": ["sql"]}
    workers = {"audience": "stepwell", "tls": {"secretName": "own"}}
    postgres = {"mode": "external", "external": {"secretName": "own"}, "retention": "90d"}
    flags = flags_of(
        {"operator": chosen, "namespaces": ["books"], "actions": actions, "workers": workers, "postgres": postgres}
    )
    assert {("--mirror-retention", "90d"), ("--no-proxy", "10.0.0.0/8")} <= set(flags)
    assert {("--worker-audience", "stepwell"), ("--worker-listen", "[::]:8081")} <= set(flags)
    assert {("--actions", "billing"), ("--disable-action", "sql")} <= set(flags)
    assert {(flag, str(value)) for flag, value in settings.values()} <= set(flags)
    assert {("--allow-address", "*.example.com"), ("--deny-address", "fd00::/8"), ("--listen", "[::]:8080")} <= set(
        flags
    )
    # A Pod has a service account, and the URL is too secret for an argument.
    sharding = {"--shards", "--shard"}  # See test_shards.py.
    assert {flag for flag, _ in flags} | sharding == OPTIONS.keys() - {"--kubeconfig", "--database-url"}


def test_the_defaults_are_the_operators():
    of_the_pod = ("--listen", "--webhook-", "--worker-", "--lease-", "--no-proxy")
    flags = {flag: value for flag, value in flags_of({}) if not flag.startswith(of_the_pod)}
    assert "--retention" in flags
    assert flags == {flag: str(OPTIONS[flag].default) for flag in flags}


@pytest.mark.parametrize(("group", "passed"), [("", None), (None, None), ("none", "none"), (0, "0"), ("2000", "2000")])
def test_the_workspace_group_is_passed_only_if_it_is_set(group, passed):
    (container,) = pod_of(render(QUICK | {"operator": {"workspaceGroup": group}}))["spec"]["containers"]
    assert dict(argument.split("=", 1) for argument in container["args"][1:]).get("--workspace-group") == passed


@pytest.mark.parametrize(("grace", "seconds"), [("500ms", 1), ("1.5m", 90), ("1d1h1m1s", 90_061)])
def test_the_pod_outlasts_the_shutdown_grace(grace, seconds):
    pod = pod_of(render(QUICK | {"operator": {"shutdownGrace": grace}}))["spec"]
    pause = pod["containers"][0]["lifecycle"]["preStop"]["sleep"]["seconds"]
    assert pod["terminationGracePeriodSeconds"] == pause + seconds + 15


def test_unknown_keys_are_refused_at_every_level():
    def with_typos(schema, path):
        names = [f"typo{path}"]
        values = {names[0]: 1}
        for key, part in schema["properties"].items():
            if "properties" in part:
                values[key], more = with_typos(part, f"{path}_{key}")
                names += more
        return values, names

    values, names = with_typos(json.loads((CHART / "values.schema.json").read_text()), "")
    with pytest.raises(SetupError) as refusal:
        render(values)
    assert "typo_webhook_certificate" in names
    assert [name for name in names if f"'{name}'" not in str(refusal.value)] == []


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"operator": {"retention": "a week"}}, "/operator/retention"),
        ({"operator": {"workspaceGroup": "staff"}}, "/operator/workspaceGroup"),
        ({"operator": {"workspaceGroup": -1}}, "/operator/workspaceGroup"),
        ({"webhook": {"certificate": {"source": "cert-manager", "generation": 2}}}, "generation needs"),
        ({"webhook": {"url": "http://127.0.0.1:9443"}}, "/webhook/url"),
        ({"podLabels": {"app.kubernetes.io/name": "other"}}, "app.kubernetes.io/name"),
        ({"webhook": {"queryKey": "short"}}, "/webhook/queryKey"),
        ({"postgres": {"retention": "90d"}}, "needs postgres.mode=bundled or external"),
        ({"postgres": {"mode": "external"}}, "external.secretName together"),
        ({"postgres": {"external": {"secretName": "database"}}}, "mode=external"),
        ({"postgres": {"bundled": {"passwordSecretName": "database"}}}, "needs postgres.mode=bundled"),
        ({"webhook": {"certificate": {"source": "secret", "secretName": "own"}}}, "caBundle together"),
        ({"webhook": {"certificate": {"issuerRef": {"name": "own"}}}}, "source=cert-manager"),
        ({"actions": {"files": {"billing": "pass"}}}, "billing"),
        ({"actions": {"existingConfigMap": {"name": "own"}}}, "name and keys together"),
        ({"actions": {"existingConfigMap": {"keys": ["own.py"]}}}, "name and keys together"),
        ({"workers": {"enabled": False, "audience": "own"}}, "need workers.enabled=true"),
        ({"operator": {"maxRunningActions": 0}}, "/operator/maxRunningActions"),
        ({"networkPolicy": {"egress": [{}]}}, "networkPolicy.enabled=true"),
    ],
)
def test_values_that_cannot_work_are_refused(values, words):
    with pytest.raises(SetupError, match=words):
        render(values)


def test_a_file_of_actions_is_kept_exactly_and_a_change_rolls_the_pods():
    annotations = []
    for source in ('  text = "{{ fail }} <é> \\n"\n\n\tpass  \n', "pass"):
        resources = render(QUICK | {"actions": {"files": {"own.py": source}}, "podAnnotations": {"note": "kept"}})
        assert [each["data"] for each in of_kind(resources, "ConfigMap")] == [{"own.py": source}]
        annotations.append(pod_of(resources)["metadata"]["annotations"])
    assert annotations[0] != annotations[1]
    assert annotations[0]["note"] == "kept"


@pytest.mark.parametrize(
    ("workers", "ports"), [({}, [80]), ({"tls": {"secretName": "own"}}, [443]), ({"enabled": False}, [])]
)
def test_the_workers_service_has_the_port_of_its_scheme(workers, ports):
    services = of_kind(render(QUICK | {"workers": workers}), "Service")
    assert [port["port"] for each in services for port in each["spec"]["ports"] if port["name"] == "workers"] == ports


def test_a_network_policy_lets_a_standby_reach_the_leader():
    peer = {"namespaceSelector": {}}
    values = {"networkPolicy": {"enabled": True, "workersFrom": [peer], "egress": [{"to": [peer]}]}}
    (policy,) = (each["spec"] for each in of_kind(render(QUICK | values), "NetworkPolicy"))
    replicas, ports = {"podSelector": policy["podSelector"]}, [{"port": "workers"}]
    assert {"ports": ports, "from": [replicas, peer]} in policy["ingress"]
    assert policy["egress"] == [{"to": [peer]}, {"ports": ports, "to": [replicas]}]


def test_an_unquoted_off_turns_postgres_off():
    assert render(QUICK | yaml.safe_load("postgres: {mode: off}")) == render(QUICK)


def test_values_stay_text():
    text = "{{ fail \"evaluated\" }} 'a' \\ #\n---\nkind: yes"
    values = {
        "namespaces": ["123", "true"],
        "image": {"tag": "1.10"},
        "commonLabels": {"no": "010"},
        "podAnnotations": {"note": text},
        "serviceAccount": {"annotations": {"note": text}},
        "extraEnv": [{"name": "NOTE", "value": text}],
        "admission": {"trustedUsers": [text]},
        "priorityClassName": "null",
        "postgres": {"mode": "external", "external": {"secretName": "1e3", "secretKey": "on"}},
    }
    resources = render(QUICK | values, name="007", namespace="456")
    pod = pod_of(resources)
    (container,) = pod["spec"]["containers"]
    assert {each["metadata"].get("namespace") for each in resources} == {None, "123", "true", "456", "default"}
    assert {each["metadata"]["labels"]["no"] for each in resources} == {"010"}
    assert pod["metadata"]["labels"]["app.kubernetes.io/instance"] == "007"
    assert of_kind(resources, "ServiceAccount")[0]["metadata"]["annotations"] == {"note": text}
    assert (container["image"], pod["spec"]["priorityClassName"]) == ("stepwell:1.10", "null")
    assert container["env"][0]["valueFrom"]["secretKeyRef"] == {"name": "1e3", "key": "on"}
    assert container["env"][1]["value"] == pod["metadata"]["annotations"]["note"] == text
    for policy in of_kind(resources, "ValidatingAdmissionPolicy"):
        if not policy["metadata"]["name"].endswith(".queries"):  # Nobody is trusted to store one.
            assert json.dumps(text) in policy["spec"]["matchConditions"][0]["expression"]


def test_cert_manager_fills_the_mounted_secret_and_the_webhooks():
    resources = render({"crds": {"install": False}, "webhook": {"certificate": {"source": "cert-manager"}}})
    certificates = {f"default/{each['metadata']['name']}": each["spec"] for each in of_kind(resources, "Certificate")}
    issuers = {each["metadata"]["name"] for each in of_kind(resources, "Issuer")}
    assert {each["issuerRef"]["name"] for each in certificates.values()} == issuers
    for kind in ("ValidatingWebhookConfiguration", "MutatingWebhookConfiguration"):
        (configuration,) = of_kind(resources, kind)
        certificate = certificates[configuration["metadata"]["annotations"]["cert-manager.io/inject-ca-from"]]
        client = configuration["webhooks"][0]["clientConfig"]
        assert "caBundle" not in client
        assert certificate["dnsNames"] == [f"{client['service']['name']}.default.svc"]
        assert certificate["secretName"] == pod_of(resources)["spec"]["volumes"][0]["secret"]["secretName"]


def test_with_your_own_secrets_every_render_is_the_same():
    values = QUICK | {"postgres": {"mode": "bundled", "bundled": {"passwordSecretName": "own"}}}
    assert render(values) == render(values)
