"""The tests of tests/e2e/test_job_stopping.py, on this cluster's kubelet."""

from tests.e2e.test_job_stopping import *  # noqa: F403
