"""What `help()` and a type checker tell a user."""

import dataclasses
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import streamdi
import streamdi.connectors

MODULES = {
    streamdi: streamdi.__all__,
    streamdi.simulate: streamdi.simulate.__all__,
    streamdi.connectors: dir(streamdi.connectors),
}
PUBLIC = [getattr(module, name) for module, names in MODULES.items() for name in names]
FEWEST_WORDS = 4


def is_called_by_users(thing):
    """Results are read, and errors caught."""
    is_result = dataclasses.is_dataclass(thing) or thing is streamdi.connectors.Message
    return not (is_result or (isinstance(thing, type) and issubclass(thing, Exception)))


def explained(thing):
    """The arguments that have words of their own, rather than a pointer to another class."""
    section = inspect.getdoc(thing).partition("Parameters\n----------\n")[2].split("\n\n")[0]
    return {
        name.lstrip("*")
        for names, text in re.findall(r"^(\S.*)\n((?: +.*\n?)+)", section, re.M)
        for name in names.split(", ")
        if len(text.split()) >= FEWEST_WORDS and not text.strip().startswith(("As in", "See "))
    }


@pytest.mark.parametrize(
    "thing", list(filter(is_called_by_users, PUBLIC)), ids=lambda t: t.__name__
)
def test_help_explains_every_argument(thing):
    parameters = inspect.signature(thing).parameters
    assert explained(thing) == set(parameters)


@pytest.mark.parametrize("thing", PUBLIC, ids=lambda thing: thing.__name__)
def test_everything_public_has_a_description(thing):
    assert thing.__doc__
    assert not thing.__doc__.startswith(f"{thing.__name__}(")  # what a dataclass makes up


def test_a_type_checker_catches_slips(tmp_path):
    pytest.importorskip("mypy")
    lines = [
        "import streamdi",
        "from streamdi import Monitr  # wrong",
        "streamdi.analyse  # wrong",
        "streamdi.Monitor(model='jiont')  # wrong",
        "streamdi.TransferEntropy(model='jiont')  # wrong",
        "streamdi.analyze([1], [2], model='jiont')  # wrong",
        "streamdi.analyze([1], [2], widow=100)  # wrong",
        "report: streamdi.Report = streamdi.analyze([1], [2], model='joint', window='7d')",
        "link: streamdi.Link = streamdi.Monitor(window='7d').report().x_to_y",
        "version: str = streamdi.__version__",
        "report.verdict == 'x_drives_y'  # wrong",
    ]
    (tmp_path / "program.py").write_text("\n".join(lines))
    command = (
        "mypy",
        "--strict",
        "--follow-imports=silent",
        "--no-site-packages",
        f"--cache-dir={tmp_path}",
    )
    done = subprocess.run(
        [sys.executable, "-m", *command, tmp_path / "program.py"],
        cwd=Path(streamdi.__file__).parents[1],
        capture_output=True,
        text=True,
    )
    caught = {int(number) for number in re.findall(r"program.py:(\d+): error", done.stdout)}
    assert caught == {n for n, line in enumerate(lines, start=1) if "wrong" in line}, done.stdout
