"""Finding fonts for names in any script."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from matplotlib import font_manager, rcParams


@contextmanager
def quiet_font_search() -> Iterator[None]:
    """matplotlib logs a warning for each font that lacks the exact weight asked for."""
    log = logging.getLogger(font_manager.__name__)
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        log.setLevel(level)


def _families() -> Iterator[str]:
    yield from rcParams["font.family"]
    upright = (f for f in font_manager.fontManager.ttflist if f.style == "normal")
    # The Last Resort font has a placeholder for every character, which names nothing.
    names = {f.name for f in upright if not f.name.replace(" ", "").startswith("LastResort")}
    yield from sorted(names, key=lambda name: ("Sans" not in name, name))


@quiet_font_search()
def fonts_for(text: str) -> tuple[list[str], set[str]]:
    """The font families that draw the text, and the characters that no installed one has."""
    families, lacking = list(rcParams["font.family"]), set(text)
    for family in _families():
        with suppress(OSError, RuntimeError, ValueError):  # removed since matplotlib listed it
            wanted = font_manager.FontProperties(family=[family])
            font = font_manager.get_font(font_manager.findfont(wanted, fallback_to_default=False))
            drawn = {character for character in lacking if font.get_char_index(ord(character))}
            families += [family] * bool(drawn and family not in families)
            lacking -= drawn
        if not lacking:
            break
    return families, lacking
