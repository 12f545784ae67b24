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
    """A paragraph that says "as `NAME.yaml`" names the next YAML block, or with "above as" the last one."""
    paragraph = content = ""
    for block in blocks(page):
        if block.type == "inline":
            paragraph = block.content
            name = re.search(r"above\sas\s`([\w-]+\.yaml)`", paragraph)
        elif block.info == "yaml":
            content, name = block.content, re.search(r"as\s`([\w-]+\.yaml)`", paragraph)
        else:
            continue
        if name:
            (folder / name[1]).write_text(content)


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
