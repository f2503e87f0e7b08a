"""Running the command line inside the test's process."""

import contextlib
import io
import json
import sys
from typing import NamedTuple
from unittest.mock import patch

from streamdi.cli import main


class Result(NamedTuple):
    status: int
    out: str
    err: str


def run(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with (
        patch.object(sys, "argv", ["streamdi", *map(str, arguments)]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as exit_:
            return Result(exit_.code or 0, out.getvalue(), err.getvalue())


def result(*arguments):
    finished = run(*arguments, "--json")
    assert finished.status == 0, finished.err
    return json.loads(finished.out)


def refusal(*arguments):
    finished = run(*arguments)
    assert finished.status != 0
    assert finished.err.count("\n") == 1
    return finished.err


def command(*arguments):
    return [sys.executable, "-m", "streamdi", *map(str, arguments)]
