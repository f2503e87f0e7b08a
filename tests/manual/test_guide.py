"""Each page of the guide runs from top to bottom, and prints and draws what it shows."""

import re
from pathlib import Path

import pictures
import pytest

import streamdi.connectors


@pytest.mark.parametrize("page", pictures.PAGES, ids=lambda page: page.stem)
def test_a_page_of_the_guide(page, tmp_path):
    expected = re.findall(r"print\(.*\)  # (.*)", pictures.code_of(page))
    assert pictures.run(page, tmp_path) == expected
    shown = re.findall(r"!\[.*\]\((.*)\)", page.read_text("utf-8"))
    assert sorted(path.name for path in tmp_path.iterdir()) == sorted(shown)


def test_the_api_page_has_every_public_name():
    page = Path(pictures.__file__).with_name("api.md").read_text("utf-8")
    assert set(re.findall(r"^::: (.*)", page, re.M)) == {
        f"{package.__name__}.{name}"
        for package in (streamdi, streamdi.connectors, streamdi.simulate)
        for name in package.__all__
    }
