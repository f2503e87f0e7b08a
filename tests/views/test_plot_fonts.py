"""Names in other scripts are drawn, or replaced in words, and never with a Python warning."""

import cli
import numpy as np
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager

pytestmark = pytest.mark.filterwarnings("error", "ignore::ResourceWarning")
NAME = "\U00016e40\U00016e41"  # Medefaidrin, which no common font has


@pytest.fixture
def fonts(monkeypatch):
    """Only matplotlib's own fonts, whatever the machine has."""
    own = [font for font in font_manager.fontManager.ttflist if "mpl-data" in font.fname]
    monkeypatch.setattr(font_manager.fontManager, "ttflist", own)
    return font_manager.fontManager


def plotted(folder):
    values = np.random.default_rng(1).normal(size=(200, 2))
    rows = "".join(f"{x},{y}\n" for x, y in values)
    (folder / "t.csv").write_text(f"{NAME} (mm),Уровень\n{rows}", encoding="utf-8")
    done = cli.run("analyze", folder / "t.csv", "--x", 1, "--y", 2, "--plot", folder / "p.svg")
    assert done.status == 0
    return done.err, (folder / "p.svg").read_text(encoding="utf-8")


def test_a_name_that_no_font_has_is_replaced_and_said(tmp_path, fonts):
    said, picture = plotted(tmp_path)
    assert f"No installed font can draw {NAME} (mm), so the plot calls it x (mm)." in said
    assert "x (mm) → Уровень" in picture


def test_an_installed_font_that_has_the_name_is_found(tmp_path, fonts, caplog):
    pen, builder = TTGlyphPen(None), FontBuilder(1000)
    pen.moveTo((0, 0))
    pen.lineTo((300, 700))
    pen.lineTo((600, 0))
    pen.closePath()
    glyphs = dict.fromkeys([".notdef", "peak"], pen.glyph())
    builder.setupGlyphOrder(list(glyphs))
    builder.setupCharacterMap(dict.fromkeys(map(ord, NAME), "peak"))
    builder.setupGlyf(glyphs)
    builder.setupHorizontalMetrics(dict.fromkeys(glyphs, (600, 0)))
    builder.setupHorizontalHeader(ascent=800, descent=-200)
    builder.setupNameTable({"familyName": "Peaks", "styleName": "Medium", "psName": "Peaks"})
    builder.setupOS2(usWeightClass=500)
    builder.setupPost()
    builder.save(tmp_path / "peaks.ttf")
    fonts.addfont(tmp_path / "peaks.ttf")
    said, picture = plotted(tmp_path)
    assert (said, caplog.text) == ("", "")
    assert f"{NAME} (mm) → Уровень" in picture
    assert 'href="#Peaks-' in picture
