"""JSON documents, and the field paths that pick values out of them.

A path is keys joined by dots. `[2]` picks a list item and `[]` every item; `[key=value]` keeps
the items, or the object, whose `key` has that value. A key with a dot or a bracket goes in quotes:
`["a.b"]`.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from itertools import accumulate
from typing import Any, NamedTuple

import msgspec

from streamdi._checks import shown

MAX_NESTING = 64
MAX_PATH = 512

_STRINGS = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_STEP = re.compile(
    r"""\.?(?:(?P<key>[^.\[\]]+)|\["(?P<quoted>[^"]*)"\]|\[(?P<index>-?\d{1,9})\]"""
    r"""|\[(?P<field>[^=\]]+)=(?P<wanted>[^\]]*)\]|\[\*?\])"""
)
_decode = msgspec.json.decode


class NestingError(ValueError):
    pass


def decode_json(data: bytes) -> Any:
    if len(data) > MAX_NESTING and data.count(b"[") + data.count(b"{") > MAX_NESTING:
        brackets = re.findall(rb"[][{}]", _STRINGS.sub(b"", data))
        if max(accumulate(1 if b in b"[{" else -1 for b in brackets), default=0) > MAX_NESTING:
            raise NestingError(f"the JSON is nested more than {MAX_NESTING} deep")
    try:
        return _decode(data)
    except ValueError:
        return json.loads(data)  # Python programs write NaN, which is not JSON


class Filter(NamedTuple):
    field: str
    wanted: str


class FieldPath:
    def __init__(self, text: str) -> None:
        self.text = text
        self.steps: list[str | int | Filter | None] = []
        position = 0
        while position < len(text):
            match = _STEP.match(text, position)
            if match is None or len(text) > MAX_PATH:
                raise ValueError(f"{shown(text)} is not a field path, such as a.b, a[0] or a[].b")
            if match["field"]:
                self.steps.append(Filter(match["field"], match["wanted"]))
            elif match["index"]:
                self.steps.append(int(match["index"]))
            else:
                self.steps.append(match["key"] or match["quoted"])
            position = match.end()

    def find(self, document: Any) -> list[tuple[Any, tuple[Any, ...]]]:
        """Each match, with the objects that enclose it, innermost first."""
        if type(document) is dict and self.text in document:
            return [(document[self.text], (document,))]
        found: list[tuple[Any, tuple[Any, ...]]] = [(document, ())]
        for step in self.steps:
            found = [match for value, around in found for match in _follow(step, value, around)]
        return found


def _follow(
    step: str | int | Filter | None, value: Any, around: tuple[Any, ...]
) -> list[tuple[Any, tuple[Any, ...]]]:
    is_list = type(value) is list
    if type(step) is str:
        return [(value[step], (value, *around))] if type(value) is dict and step in value else []
    if isinstance(step, int):
        return [(value[step], around)] if is_list and -len(value) <= step < len(value) else []
    if isinstance(step, Filter):
        items = value if is_list else [value]
        return [(item, around) for item in items if _text_at(item, step.field) == step.wanted]
    return [(item, around) for item in value] if is_list else []


def _text_at(item: Any, dotted: str) -> str | None:
    for key in dotted.split("."):
        if type(item) is not dict or key not in item:
            return None
        item = item[key]
    return str(item).lower() if type(item) is bool else str(item)


def leaf_paths(document: Any, prefix: str = "", every_item: bool = False) -> Iterator[str]:
    """The path of each plain value; with `every_item`, `[]` stands for a list's items."""
    if type(document) is dict:
        for key, value in document.items():
            plain = key and not re.search(r"[.\[\]]", key)
            step = f'["{key}"]' if not plain else f".{key}" if prefix else key
            yield from leaf_paths(value, prefix + step, every_item)
    elif type(document) is list:
        for index, item in enumerate(document[: 1 if every_item else 64]):
            yield from leaf_paths(item, f"{prefix}[{'' if every_item else index}]", every_item)
    else:
        yield prefix
