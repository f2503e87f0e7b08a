"""What `help()` and a type checker tell a user."""

import dataclasses
import inspect
import re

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
