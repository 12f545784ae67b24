"""A PATH on which commands only note how they were called, so that a script under test can change nothing."""

import shutil
import subprocess

_HARMLESS = ("cat", "chmod", "dirname", "env", "grep", "mv", "rm", "sed", "tee")


class FakeCommands:
    def __init__(self, directory):
        self.folder, self._log = directory / "bin", directory / "calls"
        self.folder.mkdir()
        self._log.touch()
        for name in _HARMLESS:
            (self.folder / name).symlink_to(shutil.which(name))

    def add(self, name, script=""):
        command = self.folder / name
        command.write_text(f'#!/bin/sh\necho "{name} $*" >> "{self._log}"\n{script}\n')
        command.chmod(0o755)

    def remove(self, name):
        (self.folder / name).unlink()

    def run(self, *command, **variables):
        return subprocess.run(command, env={"PATH": self.folder, **variables}, capture_output=True, text=True)

    def calls(self, beginning=""):
        return [call for call in self._log.read_text().splitlines() if call.startswith(beginning)]
