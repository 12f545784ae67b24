"""`make kind`, against stand-ins for docker, kind and helm."""

import shutil
import subprocess

import pytest
import yaml

from hack.files import CHECKOUT
from tests.support.chart import QUICK, pod_of, render
from tests.support.cluster import ensure_programs
from tests.support.fake_commands import FakeCommands

IMAGE = "stepwell:dev-0123456789ab"


@pytest.fixture
def commands(tmp_path):
    commands = FakeCommands(tmp_path)
    commands.add("docker", 'if [ "$1 $2" = "image inspect" ]; then echo sha256:0123456789abcdef; fi')
    commands.add("kind", 'if [ "$1" = get ]; then echo "$CLUSTERS"; fi')
    commands.add("helm")
    return commands


def make_kind(commands, *arguments, clusters="stepwell-other", **variables):
    return commands.run(shutil.which("make"), "-C", CHECKOUT, "kind", *arguments, CLUSTERS=clusters, **variables)


def test_it_builds_creates_loads_installs_and_says_what_is_next(commands):
    done = make_kind(commands)
    assert done.returncode == 0, done.stderr
    *preparation, installation = commands.calls()
    assert preparation == [
        "docker info",
        "docker build --tag stepwell:dev .",
        "docker image inspect --format {{.Id}} stepwell:dev",
        f"docker tag stepwell:dev {IMAGE}",
        "kind get clusters",
        "kind create cluster --config kind-config.yaml --wait 3m",
        f"kind load docker-image {IMAGE} --name stepwell",
    ]
    assert installation.startswith("helm upgrade --install stepwell charts/stepwell --kube-context kind-stepwell ")
    assert "--wait" in installation.split()
    assert "kubectl apply -f examples/hello.yaml" in done.stdout


def test_it_reuses_the_cluster(commands):
    assert make_kind(commands, clusters="other\nstepwell").returncode == 0
    assert not commands.calls("kind create")
    assert commands.calls("kind export") == ["kind export kubeconfig --name stepwell"]


def test_with_the_arguments_that_helm_gets_the_chart_runs_the_loaded_image(commands, pytestconfig):
    make_kind(commands, "ARGS=--set image.pullPolicy=Never")
    (call,) = commands.calls("helm")
    helm = ensure_programs(pytestconfig, "helm") / "helm"
    arguments = call.removeprefix("helm upgrade --install ").split()
    rendered = subprocess.check_output([helm, "template", *arguments], cwd=CHECKOUT, env={"KUBECONFIG": "/dev/null"})
    (deployment,) = (each for each in yaml.safe_load_all(rendered) if each and each["kind"] == "Deployment")
    (container,) = deployment["spec"]["template"]["spec"]["containers"]
    assert (container["image"], container["imagePullPolicy"]) == (IMAGE, "Never")


def test_for_the_tests_it_loads_their_images_and_installs_nothing(commands):
    commands.remove("helm")
    done = make_kind(commands, STEPWELL_TEST_IMAGES="1")
    assert done.returncode == 0, done.stderr
    default, folder = pod_of(render(QUICK))["spec"]["containers"][0]["image"], "tests/cluster/images"
    assert commands.calls() == [
        "docker info",
        f"docker build --tag {default} .",
        f"docker build --tag stepwell-test-nonroot:1 --file {folder}/nonroot.Dockerfile {folder}",
        f"docker build --tag stepwell-test-noshell:1 --file {folder}/noshell.Dockerfile {folder}",
        "kind get clusters",
        "kind create cluster --config kind-config.yaml --wait 3m",
        f"kind load docker-image {default} stepwell-test-nonroot:1 stepwell-test-noshell:1 --name stepwell",
    ]


def test_an_unclear_wish_for_the_tests_images_is_refused(commands):
    assert "must be 1 or 0" in make_kind(commands, STEPWELL_TEST_IMAGES="yes").stderr
    assert not commands.calls()


@pytest.mark.parametrize("missing", ["docker", "kind", "helm"])
def test_a_missing_program_is_named_before_anything_is_done(commands, missing):
    commands.remove(missing)
    done = make_kind(commands)
    assert done.returncode != 0
    assert f"make kind needs {missing}" in done.stderr
    assert not commands.calls()


@pytest.mark.parametrize(
    ("program", "failing", "said"),
    [("docker", "info", "Docker does not answer"), ("kind", "load", ""), ("helm", "upgrade", "describe pods")],
)
def test_it_stops_at_a_failure(commands, program, failing, said):
    commands.add(program, f'[ "$1" != {failing} ]')
    done = make_kind(commands)
    assert done.returncode != 0
    assert said in done.stderr
    assert commands.calls()[-1].startswith(f"{program} {failing}")
    assert "Stepwell is running" not in done.stdout
