"""Takes the files and the `console` blocks out of a page, and compares what it shows with what was printed."""

import doctest
import re
import shlex
from typing import NamedTuple

from tests.docs.pages import blocks

_DURATION = re.compile(r"\b(?:\d+(?:\.\d+)?(?:ms|s|m))+\b")


class Command(NamedTuple):
    words: list[str]
    shown: str
    code: int
    """0, unless the page goes on to show `echo $?`."""
    is_interrupted: bool

    def matches(self, printed):
        """Durations and spacing may differ, and `...` stands for any text."""
        shown, printed = (_DURATION.sub("1s", text).strip() for text in (self.shown, printed))
        return doctest.OutputChecker().check_output(shown, printed, doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)

    def check(self, code, printed):
        report = f"$ {shlex.join(self.words)}\n{printed}\nThe page shows:\n{self.shown}"
        assert self.matches(printed), report
        assert self.is_interrupted or code == self.code, f"exit code {code}\n{report}"


def save_files(page, folder):
    """A YAML block is a file if the paragraph before it says "as `NAME.yaml`"."""
    paragraph = ""
    for block in blocks(page):
        if block.type == "inline":
            paragraph = block.content
        elif block.info == "yaml" and (name := re.search(r"as `([\w-]+\.yaml)`", paragraph)):
            (folder / name[1]).write_text(block.content)


def commands(page):
    found = []
    for block in blocks(page):
        for entry in re.split(r"(?m)^\$ ", block.content)[1:] if block.info == "console" else ():
            line, _, shown = entry.partition("\n")
            if line == "echo $?":
                found[-1] = found[-1]._replace(code=int(shown))
            else:
                found.append(Command(shlex.split(line), shown.removesuffix("^C\n"), 0, shown.endswith("^C\n")))
    assert found, f"{page.name} shows no commands"
    return found
