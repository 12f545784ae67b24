"""Calls `stepwell` in this process, which spares each call the time of its imports."""

import contextlib
import io
import json
from typing import NamedTuple

from stepwell.cli.main import main


class Result(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def data(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


def invoke(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()) as err:
        try:
            main([str(each) for each in arguments])
        except SystemExit as ending:
            return Result(ending.code or 0, out.getvalue(), err.getvalue())
    raise AssertionError("the command did not exit")
