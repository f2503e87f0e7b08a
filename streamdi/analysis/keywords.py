"""Advice that names the commands' flags, reworded for those who call from Python."""

from __future__ import annotations

import re
import shlex

_VALUE = r"""(?:'[^']*'|"[^"]*"|[^\s'",:])+"""
_FLAG = re.compile(
    r"(?<![\w'-])--(time-format|timezone|time|every|period|stale-after|lateness|window|decimal"
    r"|encoding|signal-column|value-column|where|table|header|missing|keep-sentinels|plot)(?![\w-])"
    rf"(?: (?!(?:or|and|is|keeps|sets|names|takes|needs|once|the|uses|for)\b)({_VALUE}))?"
)


def _keyword(match: re.Match[str]) -> str:
    name, value = match[1].replace("-", "_"), match[2]
    if name == "plot":
        return "a plot"
    if name == "keep_sentinels":
        return f"{name}=True"
    if value is None:
        return f"{name}="
    end, (value, *_) = "." * value.endswith("."), shlex.split(value.removesuffix(".")) or [""]
    if name == "where" and "=" in value:
        column, _, wanted = value.partition("=")
        return f"where={ {column: wanted}!r}{end}"
    return f"{name}={value!r}{end}"


def with_keywords(text: str) -> str:
    """`--time-format day-first` becomes `time_format='day-first'`."""
    return _FLAG.sub(_keyword, text)
