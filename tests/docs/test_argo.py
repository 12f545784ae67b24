from tests.docs.pages import DOCS
from tests.docs.transcripts import commands, save_files
from tests.support.command_line import invoke


def test_the_translated_example_is_valid_and_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_files(DOCS / "start/argo.md", tmp_path)
    assert invoke("validate", "smoke.yaml").code == 0
    for command in commands(DOCS / "start/argo.md"):
        done = invoke(*command.words[1:])
        command.check(done.code, done.err + done.out)
