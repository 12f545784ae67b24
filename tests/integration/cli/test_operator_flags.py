import pytest


@pytest.mark.parametrize(
    ("flag", "value", "said"),
    [
        ("--database-url", "postgresql://me:hunter/2@db/runs", "percent-encode"),
        ("--database-url", "host=db password=hunter", "is not a Postgres URL"),
        ("--listen", "8080", "is not HOST:PORT"),
        ("--workspace-group", "users", "or `none`"),
        ("--retention", "a week", "is not a duration"),
        ("--max-running-jobs", "0", "give at least 1"),
        ("--max-running-actions", "-1", "give at least 1"),
        ("--shard", "1", "give from 0 to 0"),
        ("--worker-certs", "certs", "add --worker-listen"),
        ("--namespace", "team-*", "is not a name"),
    ],
)
def test_a_bad_flag_is_refused_before_anything_starts(stepwell, tmp_path, flag, value, said):
    done = stepwell("operator", flag, value, KUBECONFIG=str(tmp_path / "absent"))
    assert (done.returncode, done.stderr.startswith(f"error: {flag}"), said in done.stderr) == (2, True, True)
    assert "hunter" not in done.stderr
