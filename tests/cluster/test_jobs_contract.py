"""The tests of tests/e2e/test_job_contract.py, on this cluster's kubelet."""

from tests.e2e.test_job_contract import *  # noqa: F403
