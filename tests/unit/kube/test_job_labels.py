"""The labels that say where a Job comes from."""

import pytest

from stepwell.api.names import PARENT_LABEL
from stepwell.kube.jobs.manifest import job_manifest
from tests.support.engine import Run, job

CHILD = {"parent": {"run": "batch-7", "uid": "uid-0", "step": "each[2]", "depth": 1}}


@pytest.mark.parametrize(("spec", "parent"), [(CHILD, "batch-7"), ({}, None)])
def test_a_child_runs_job_and_pod_name_its_parent(spec, parent):
    run = Run(job("a"), run=spec)
    manifest = job_manifest(run.running["a"], run.now)
    for labelled in (manifest, manifest["spec"]["template"]):
        assert labelled["metadata"]["labels"].get(PARENT_LABEL) == parent
