import subprocess

import pytest

from hack.files import CHECKOUT


@pytest.mark.timeout(1800)
def test_the_demo_shows_a_run_its_rows_and_a_metric(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    done = subprocess.run(["make", "demo"], cwd=CHECKOUT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    for shown in ("Waiting", "4/4", "HELLO KUBERNETES", "RunFinished", 'phase="Succeeded",workflow="hello"} 1.0'):
        assert shown in done.stdout
    assert not list(tmp_path.glob("stepwell-demo-*"))
