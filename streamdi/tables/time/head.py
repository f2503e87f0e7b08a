"""What a table's header, and the lines above it, say of its time: a zone, a unit or a start."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from itertools import pairwise

from streamdi.prepare import ZONE_OFFSET, ZONE_PLACE, find_zone, is_zone
from streamdi.tables.names import counts_backwards, unit_named
from streamdi.tables.table import Table
from streamdi.tables.time.dates import DAY
from streamdi.tables.time.times import is_clock, is_date, wall_time

_PLAIN_WORDS = "art", "cat", "cot", "eat", "et", "met", "pet", "pt", "west", "wet", "wit"
_IN_HEADER = re.compile(rf"(?i:GMT|UTC) ?{ZONE_OFFSET}|(?<=[(\[ ])[-+]\d\d:?\d\d\b|{ZONE_PLACE}")
_ZONE_KEY = re.compile(
    r"(?i)(?:time.?zone|\btz|zeitzone|(?:utc|gmt).?offset|(?:offset|hours) from [ug]\w+)\w*"
    r"(?: ?\([a-z]+\))?[\s:=]*(.*)"
)
_OF_TIMES = re.compile(r"(?i)\b(?:(?:time(?:stamp)?s?|dates?|zeit\w*)\b|(?=(?:utc|gmt) ?[-+]))(.*)")
_SHORT_WORD = re.compile(r"\b[A-Z]?[a-z]{1,3}\b(?!/)")  # in a sentence, "ist" is no zone
_A_MOMENT = re.compile(r"(?<![-+\d])\d\d?:\d\d")
_UNIT_KEY = re.compile(
    r"(?i)\b(?:time\w*(?:[\W_]+(?:is|are|in|units?|axis))*|(?:horizontal|x).?units?)\b"
    r"\W+([^\W\d]+)\b(?![:/]\w)"
)
_ZONE_IN_WORDS = re.compile(r"\b(?:(?!Local)[A-Z]\w+ )+(?:Standard|Daylight|Summer) Time")
_START_KEY = re.compile(r"(?i)(?:start|trigger|\bsince\b)\D*?(\d.*)")


def offset_text(cell: object) -> str:
    """A cell of a zone column, where a number is an offset in hours, minutes or seconds."""
    text = "" if cell is None else str(cell).strip()
    if not re.fullmatch(r"[-+]?(0|[1-9]\d{0,4})(\.\d+)?", text) or re.fullmatch(
        r"[-+]1\d[03]0", text
    ):
        return text
    size = abs(float(text))
    minutes = round(60 * size if size <= 14 else size if size <= 840 else size / 60)
    return f"{'-' if text[0] == '-' else '+'}{minutes // 60:02}:{minutes % 60:02}"


def zone_among(names: Iterable[str]) -> str | None:
    """As in "Date Time, GMT-05:00", "time_utc" or "Time (Europe/Oslo)"."""
    for name in (name[:200] for name in names):
        for match in _IN_HEADER.finditer(name):
            if find_zone(match[0]):
                return match[0]
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z]{3})", " ", name)
        for word in re.findall(r"[A-Z]+/[A-Z]+|[A-Za-z]+", spaced):
            is_plain = word.lower() in (*_PLAIN_WORDS, "time", "date") and word not in ("ET", "PT")
            is_marked = f"({word})" in name or f"[{word}]" in name
            is_short = 2 <= len(word) <= (8 if "/" in word else 4)
            if is_short and (is_marked or not is_plain) and is_zone(word):
                return str(word)
    return None


def _statements(rows: list[list[str]]) -> Iterator[str]:
    """Each line, and each name with the value under it, as in a table of the site."""
    for upper, lower in pairwise(rows):
        if len(upper) == len(lower) > 1:
            yield from (f"{name}: {value}"[:200] for name, value in zip(upper, lower, strict=True))
    for cells in rows:
        yield (": " if len(cells) == 2 else " ").join(filter(None, cells))[:200]


def zone_stated(rows: list[list[str]]) -> str:
    """As in "Time zone: EST" or "All times are UTC", but not in "Export time: 09:00 UTC"."""
    unknown, found, places = "", list[str](), list[str]()
    for statement in _statements(rows):
        if match := _ZONE_KEY.search(statement):
            said = offset_text(match[1])
            if zone := said if find_zone(said) else zone_among([said]):
                return zone
            unknown = unknown or said * bool(re.search(r"[:=]", statement))
        elif not (_A_MOMENT.search(statement) or re.search(r"\bnot\b", statement)):
            found += [_SHORT_WORD.sub("", said) for said in _OF_TIMES.findall(statement)]
            places += filter(find_zone, re.findall(ZONE_PLACE, statement))
            found += re.findall(r"(?i)offset\W*? [-+]\d\d:\d\d$", statement)
            unknown = unknown or "".join(_ZONE_IN_WORDS.findall(statement)[:1])
    return zone_among(found + places) or unknown


def unit_of(table: Table, column: int) -> str | None:
    """From its name, from another row of the header, or from a line such as "Time unit: ms"."""
    rows = [row for row in (*table.header_rows, *table.preamble) if len(row) == len(table.names)]
    # "Min" beside numbers is the least of each column, and 20d is a cell's width.
    labels = [row[column] for row in rows if not any(re.match(r"-?\d", cell) for cell in row)]
    above = (word for line in _statements(table.preamble) for word in _UNIT_KEY.findall(line))
    return next(filter(None, map(unit_named, [table.names[column], *labels, *above])), None)


def is_backwards(table: Table, column: int) -> bool:
    """By its name, or by a line such as "Time: years before present"."""
    key = re.compile(rf"(?i){re.escape(table.names[column])}(?: is| in| ?[:=(])\D*$")
    above = filter(key.match, _statements(table.preamble))
    return any(map(counts_backwards, [" ".join(table.labels(column)), *above]))


def start_of(table: Table, column: int) -> float | None:
    """When a count of time began, as in "Start time: 09:00:07" or "days since 2000-01-01"."""
    found = map(_START_KEY.search, [*table.labels(column), *_statements(table.preamble)])
    said = [match[1].rstrip(")]") for match in found if match]
    starts = [wall_time(s)[0] for s in [*filter(is_date, said)][:1] + [*filter(is_clock, said)][:1]]
    return (starts[0] if starts[0] % DAY else sum(starts)) if starts else None
