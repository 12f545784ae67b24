import pytest

ACTIONS = """
import stepwell

@stepwell.action("resize")
async def resize(ctx, given: dict) -> None: ...

@stepwell.action("upload", secret_fields=["login"])
async def upload(ctx, given: dict) -> None: ...
"""


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["--queue=other"], "choose with --action: resize, upload"),
        (["--action=http"], "none of your actions is named 'http'"),
        (["--action=upload"], "list them in secrets="),
        (["--queue=Big Queue"], "--queue cannot be"),
        (["--server=127.0.0.1:1"], "--server cannot be"),
        (["--concurrency=0"], "at least 1"),
        (["--ca-file=ca.crt"], "give --server an https URL"),
        ([], "check --token-file"),
    ],
)
def test_a_worker_that_cannot_work_says_why(stepwell, tmp_path, flags, said):
    (tmp_path / "own.py").write_text(ACTIONS)
    usual = ["--queue=resize", "--actions=own.py", "--server=http://127.0.0.1:1", "-n", "shop", "--token-file=absent"]
    done = stepwell("worker", *usual, *flags)
    assert (done.returncode, said in done.stderr) == (2, True), done.stderr
