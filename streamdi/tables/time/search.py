"""Finding a table's time. What looks like one and cannot be read stops the run."""

from __future__ import annotations

import re
import shlex
from collections.abc import Collection
from datetime import tzinfo

import numpy as np

from streamdi._checks import Floats, shown
from streamdi.prepare import is_zone
from streamdi.tables import names
from streamdi.tables.numbers import FEW_VALUES, is_number
from streamdi.tables.table import Table, mostly
from streamdi.tables.time import times
from streamdi.tables.time.cells import (
    FIRST_EPOCH_TIME,
    TimeFormat,
    numbers_in,
)
from streamdi.tables.time.column import NO_HOUR, TimeColumn, wrap_of
from streamdi.tables.time.dates import DAY
from streamdi.tables.time.formats import (
    are_ticks,
    compact_format,
    find_format,
    is_recent_epoch,
    steps_like_days,
)
from streamdi.tables.time.parts import (
    CALENDAR,
    FINER,
    Parts,
    are_dotted_clocks,
    calendar_parts,
    clock_parts,
    clock_reader,
    looks_like_a_clock,
    named_parts,
    unnamed_clock,
    unnamed_parts,
)
from streamdi.tables.time.zones import zone_in_header

_LAST_EPOCH_TIME = 1e10  # a Julian day, as seconds, is far beyond it
_SEARCHED = 256  # columns
_ORDERED = 0.9  # the share of steps that go one way, in a column of times
# How like a time a column is. Of two, the higher is taken.
_NUMBERS, _NAMED, _CLOCK, _ONE_DATE, _SPREAD, _EPOCH, _DATES = range(1, 8)
_NO_HOUR = re.compile(r"[0-5]\d:[0-5]\d\.\d+")
_BARE_ZONE = re.compile(r"[A-Z]{3,4}|[-+]\d\d:?\d\d")
_DIGIT_GROUPS = re.compile(
    r"\d\D{1,12}\d+\D{1,12}\d|\d\W+[^\W\d]+\W+\d|\b(19|20)\d\d\D|\D(19|20)\d\d\b"
)


def _is_ordered(numbers: Floats) -> bool:
    steps = np.diff(numbers)
    return bool(steps.any() and max((steps >= 0).mean(), (steps <= 0).mean()) > _ORDERED)


def _likeness(table: Table, column: int, told: str | None) -> int:
    cells, name = table.sample(column), table.names[column]
    if told and "%" in told and mostly(lambda c: times.patterned_time(c, told)[0] > -np.inf, cells):
        return _DATES
    dates = _DATES if len(set(cells)) > 1 else _ONE_DATE
    if are_dotted_clocks(cells) or mostly(_NO_HOUR.fullmatch, cells):
        return _CLOCK
    if mostly(times.is_date, cells):
        return _CLOCK if cells[0].startswith("1899") else dates
    if mostly(times.is_clock, cells):
        return _CLOCK
    is_named = names.names_a_time(name)
    is_counted = len(name) > 2 and names.part_named(name) not in (None, "millisecond")
    if is_counted and mostly(re.compile(r"\d{4}-\d\d").fullmatch, cells):  # weeks
        return dates
    numbers = numbers_in(cells)
    numbers = numbers[np.isfinite(numbers)]
    if len(numbers) < max(2, 0.7 * len(cells)):
        return 0
    is_ordered = _is_ordered(numbers)
    if (is_named or is_ordered or names.names_a_date(name)) and compact_format(cells, name):
        return dates
    if (is_recent_epoch(numbers) or are_ticks(numbers)) and np.ptp(numbers):
        return _EPOCH if is_named else _NUMBERS * is_ordered
    if is_named and names.names_a_date(name) and 20_000 < np.median(numbers) < 80_000:
        return dates
    # An hour that starts again each day is only part of a time.
    steps = np.diff(numbers)
    if is_ordered and (is_named or (is_counted and ((steps >= 0).all() or (steps <= 0).all()))):
        return _NAMED
    return _NUMBERS * (is_ordered and column == table.hidden and steps_like_days(cells, numbers))


def _best_date(table: Table, free: list[int], named: Parts, told: str | None) -> Parts:
    likeness = {column: _likeness(table, column, told) for column in free}
    distinct = {c: len(set(table.sample(c))) for c in free if likeness[c]}
    spread, best = calendar_parts(table, named), max(likeness.values(), default=0)
    if len(spread) < 2 and best < _SPREAD:
        spread = unnamed_parts(table, free) or spread
    if spread and best < (_SPREAD if len(spread) > 1 else _NAMED):
        return spread
    equals = [column for column in distinct if likeness[column] == best]
    if best == _ONE_DATE and not clock_parts(table, {"date": equals[0]}, named, free):
        others = [column for column in distinct if distinct[column] > 1]
        equals = [max(others, key=likeness.__getitem__)] if others else equals
    finest = max((distinct[column] for column in equals), default=0)
    ranks = {c: (2 * distinct[c] > finest, names.names_a_time(table.names[c])) for c in equals}
    return {"date": max(ranks, key=ranks.__getitem__)} if ranks else {}


def _told_parts(table: Table, wanted: str) -> Parts:
    """One column, or several: a date and its clock, or the parts from the year down."""
    whole = "," not in wanted or table.find(wanted) is not None
    columns = [table.require(name) for name in ([wanted] if whole else wanted.split(","))]
    named = named_parts(table, columns)
    parts = calendar_parts(table, named) if len(columns) > 1 else {}
    order = ["clock", *FINER]
    if not parts:
        by_position = len(columns) > 1 and mostly(lambda c: len(c) <= 4, table.sample(columns[0]))
        order = ["year", "month", "day", *order] if by_position else ["date", *order]
    rest = [column for column in columns if column not in parts.values()]
    if len(rest) > len(order):
        raise table.file.error(f"--time {wanted} names more columns than a time has parts")
    return parts | dict(zip(order, rest, strict=False))


def _flag_for(table: Table, column: int) -> str:
    return (
        shlex.quote(table.names[column])
        if table.is_in_memory
        else str(column + 1 - table.hidden or 1)
    )


def _refuse_a_lookalike(table: Table, free: list[int]) -> None:
    """Rows in file order would run backwards, or out of step, with no sign of it."""
    for column in free:
        name, cells = table.names[column], table.sample(column)
        is_text = 2 * np.isnan(list(map(times.as_number, cells))).sum() > len(cells)
        is_first, varies = column <= table.hidden, len(set(cells)) > 1
        is_named = names.names_a_time(name) and (is_text or (len(name) > 2 and name.isalpha()))
        is_part = (
            len(name) > 2
            and names.part_named(name) in (*CALENDAR, "hour")
            and "period" not in name.lower()
        )
        is_spelled = (
            is_text and mostly(_DIGIT_GROUPS.search, cells) and len(set(cells)) > FEW_VALUES
        )
        is_clock = mostly(looks_like_a_clock, cells)
        if varies and (is_named or is_part or is_spelled or is_clock):
            raise table.file.error(
                f"the column {shown(name)} looks like a time, but {shown(cells[0])} and the rest "
                "cannot be read as one: name the time's columns with --time and its spelling "
                "with --time-format, or take the rows as they stand with --time none"
            )
        if is_first and len(cells) > FEW_VALUES and (np.diff(numbers_in(cells)) < 0).all():
            raise table.file.error(
                f"the column {shown(name)} only falls, so the newest row may come first: "
                f"order the rows by it with --time {_flag_for(table, column)}, "
                "or take them as they stand with --time none"
            )


def _is_unread_half(table: Table, column: int) -> bool:
    """Whether it may be the date of a clock that was read, or the clock of a date."""
    name, cells = table.names[column], table.sample(column)
    is_spelled = mostly(lambda cell: re.search(r"\d", cell) and not is_number(cell), cells)
    return is_spelled and not names.names_a_zone(name) and not _likeness(table, column, None)


def _zone_column(table: Table, parts: Parts, free: list[int]) -> Parts:
    for column in free:
        cells = table.sample(column)
        if names.names_a_zone(table.names[column]):
            is_sure = table.names[column].lower() != "zone"
            if cells and (is_sure or mostly(is_zone, cells)):
                return {"zone": column}
        is_split_off = column == max(parts.values()) + 1 and not table.is_named(column)
        if is_split_off and mostly(
            lambda cell: _BARE_ZONE.fullmatch(cell) and is_zone(cell), cells
        ):
            return {"zone": column}
    return {}


def _reader(
    table: Table, parts: Parts, told: str | None, free: list[int], is_told: bool
) -> TimeColumn:
    form = TimeFormat()
    if "date" in parts and not told and are_dotted_clocks(table.sample(parts["date"])):
        form = TimeFormat("%H.%M.%S")
    elif "date" in parts and not told and mostly(_NO_HOUR.fullmatch, table.sample(parts["date"])):
        form = TimeFormat(NO_HOUR)
    elif "date" in parts:
        form = find_format(table, parts["date"], told)
    time = TimeColumn(parts, form)
    walls = TimeColumn({p: c for p, c in parts.items() if p in ("date", *CALENDAR)}, form)
    days = walls.head_walls(table)
    named = named_parts(table, free)
    # A date needs a clock, unless it has one. Under a pattern, it may not be readable alone.
    if "clock" not in parts and not (days[np.isfinite(days)] % DAY).any():
        if parts.keys() & {"date", "day", "ordinal"} and form.name not in times.NUMERIC_UNITS:
            found = clock_parts(table, parts, named, free), unnamed_clock(table, parts, days, free)
            clock = found[len(found[1]) > len(found[0])]
            # Numbers may be something else, so whoever names the date must name them too.
            if clock and (not is_told or mostly(looks_like_a_clock, table.sample(clock["clock"]))):
                parts |= clock
    elif "clock" not in parts and named.get("millisecond") == max(parts.values()) + 1:
        parts["millisecond"] = named["millisecond"]
    if told and "%" in told and len(parts) > 1:
        time.joined = times.pattern_has(told, "HIX") or "date" not in parts
        time.format = TimeFormat(told)
    if "clock" in parts and not time.joined:
        time.clock = clock_reader(table, parts["clock"])
    return time


def find_time(
    table: Table, wanted: str | None, told: str | None, zone: tzinfo | None, taken: Collection[int]
) -> TimeColumn | None:
    """`wanted`, `told` and `zone` are what --time, --time-format and --timezone gave."""
    if wanted == "none":
        return None
    free = [c for c in range(min(len(table.names), _SEARCHED)) if c not in taken]
    parts = (
        _told_parts(table, wanted)
        if wanted
        else _best_date(table, free, named_parts(table, free), told)
    )
    if not parts:
        _refuse_a_lookalike(table, free)
        return None
    free = [column for column in free if column not in parts.values()]
    time = _reader(table, parts, told, free, bool(wanted))
    walls = time.head_walls(table)
    walls, first = walls[np.isfinite(walls)], next(iter(table.sample(time.columns[0])), "")
    if not len(walls):
        raise table.file.error(
            f"the column {shown(table.names[time.columns[0]])} holds no times, but {shown(first)}: "
            "name another with --time, or its spelling with --time-format"
        )
    steps = np.diff(walls)
    time.newest_first = bool((steps < 0).sum() > 3 * (steps > 0).sum())
    time.wraps_after, time.told_zone = wrap_of(time, walls, first), zone
    is_far = not FIRST_EPOCH_TIME < np.median(np.abs(walls)) < _LAST_EPOCH_TIME
    time.is_count = is_far and (time.format.name in times.NUMERIC_UNITS or times.is_clock(first))
    lacks_a_clock = not (walls % DAY).any() and 2 * len(set(walls)) < len(walls)
    if not wanted and (time.wraps_after or lacks_a_clock):
        _refuse_a_lookalike(
            table, [c for c in free if c not in parts.values() and _is_unread_half(table, c)]
        )
    if time.is_count and not time.wraps_after:
        return time
    headers = [row[c] for row in table.header_rows[:3] for c in time.columns]
    time.header_zone = zone_in_header(headers) or ""
    if not time.header_zone:
        parts |= _zone_column(table, parts, [c for c in free if c not in parts.values()])
    return time
