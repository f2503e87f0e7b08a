"""Finding a table's time. What looks like one and cannot be read stops the run."""

from __future__ import annotations

import re
import shlex
from collections.abc import Collection
from datetime import tzinfo
from itertools import compress, islice, pairwise

import numpy as np

from streamdi._checks import Floats, shown
from streamdi.prepare import FIRST_DATE, LARGEST_OFFSET, is_zone
from streamdi.tables import names
from streamdi.tables.numbers import FEW_VALUES, is_number
from streamdi.tables.table import Table, listed, mostly
from streamdi.tables.time import times
from streamdi.tables.time.cells import (
    YEARS,
    TimeFormat,
    numbers_in,
)
from streamdi.tables.time.column import NO_HOUR, TimeColumn, wrap_of
from streamdi.tables.time.dates import DAY
from streamdi.tables.time.formats import (
    are_quarters,
    are_ticks,
    compact_format,
    days_without_a_year,
    find_format,
    is_recent_epoch,
    steps_like_days,
)
from streamdi.tables.time.head import is_backwards, start_of, unit_of, zone_among, zone_stated
from streamdi.tables.time.parts import (
    CALENDAR,
    FINER,
    Parts,
    are_dotted_clocks,
    calendar_parts,
    clock_parts,
    clock_reader,
    fraction_beside,
    intervals_an_hour,
    looks_like_a_clock,
    named_parts,
    unnamed_clock,
    unnamed_parts,
)

_LAST_EPOCH_TIME = 1e10  # a Julian day, as seconds, is far beyond it
SEARCHED = 256  # columns
_MOST_RIVALS, _WEIGHED_BATCHES = 4, 64
_AS_FINE = 0.98  # of the times that the finest column tells apart
_FEWEST_IN_A_TRIAL = 4
_ORDERED = 0.9  # the share of steps that go one way, in a column of times
# How like a time a column is. Of two, the higher is taken.
NUMBERS, NAMED, CLOCK, ONE_DATE, _SPREAD, _EPOCH, _DATES = range(1, 8)
_NO_HOUR = re.compile(r"[0-5]\d:[0-5]\d\.\d+")
_BARE_ZONE = re.compile(r"[A-Z]{3,4}|[-+]\d\d:?\d\d")
_DIGIT_GROUPS = re.compile(
    r"\d\D{1,12}\d+\D{1,12}\d|\d\W+[^\W\d]+\W+\d|\b(19|20)\d\d\D|\D(19|20)\d\d\b"
)


def _is_ordered(numbers: Floats, ties: bool = False) -> bool:
    numbers = numbers[np.isfinite(numbers)]
    steps = np.diff(numbers)
    if len(set(numbers)) > _FEWEST_IN_A_TRIAL:  # the time may start again with each
        steps = steps[numbers[1:] != numbers[0]]
    return max((steps >= 0).mean(), (steps <= 0).mean()) > _ORDERED if steps.any() else ties


def likeness_of(table: Table, column: int, told: str | None) -> int:
    cells, name = table.sample(column), table.names[column]
    if told and "%" in told and mostly(lambda c: times.patterned_time(c, told)[0] > -np.inf, cells):
        return _DATES
    dates = _DATES if len(set(cells)) > 1 else ONE_DATE
    if are_quarters(cells, name):
        return dates
    if are_dotted_clocks(cells) or mostly(_NO_HOUR.fullmatch, cells):
        return CLOCK
    if mostly(times.is_date, cells) or (cells and days_without_a_year(cells, name)):
        return CLOCK if cells[0].startswith("1899") else dates
    is_named = names.names_a_time(name)
    if mostly(times.is_clock, cells):  # a runner's pace is spelled so too
        return CLOCK if _is_ordered(TimeFormat().read(cells)[0], ties=True) else NUMBERS * is_named
    is_counted = len(name) > 2 and names.part_named(name) is not None
    if is_counted and mostly(re.compile(r"\d{4}-\d\d").fullmatch, cells):  # weeks
        return dates
    numbers = numbers_in(cells)
    numbers = numbers[np.isfinite(numbers)]
    if len(numbers) < max(2, 0.7 * len(cells)):
        return 0
    if is_backwards(table, column):
        return NAMED * _is_ordered(numbers)
    if is_named and fraction_beside(table, column, range(len(table.names))):
        return _EPOCH if is_recent_epoch(numbers) else CLOCK
    is_ordered = _is_ordered(numbers)
    if (is_named or is_ordered or names.names_a_date(name)) and compact_format(cells, name):
        return dates
    if (is_recent_epoch(numbers) or are_ticks(numbers)) and np.ptp(numbers):
        return _EPOCH if is_named else NUMBERS * is_ordered
    if is_named and names.names_a_date(name) and 20_000 < np.median(numbers) < 80_000:
        return dates
    # An hour that starts again each day is only part of a time.
    steps = np.diff(numbers)
    is_counted |= column == table.hidden and unit_of(table, column) in ("s", *FINER)
    if is_ordered and (is_named or (is_counted and ((steps >= 0).all() or (steps <= 0).all()))):
        return NAMED
    return NUMBERS * (is_ordered and column == table.hidden and steps_like_days(cells, numbers))


def _finest(table: Table, columns: list[int]) -> list[int]:
    """Those that tell most rows apart, and further down too, since a receiver may lose its fix."""
    after = [column + 1 for column in columns if column + 1 < len(table.names)]
    clocks = {column for column in after if mostly(times.is_clock, table.sample(column))}
    pairs = [(column, column + (column + 1 in clocks)) for column in columns]
    counts = np.zeros(len(columns))
    for batch in islice(table.columns(sum(pairs, ())), _WEIGHED_BATCHES if columns[1:] else 0):
        counts += [len(set(zip(*batch[n : n + 2], strict=True))) for n in range(0, len(batch), 2)]
    return list(compress(columns, counts >= _AS_FINE * counts.max(initial=0)))


def _candidates(table: Table, free: list[int], told: str | None) -> list[Parts]:
    """What may be the time, with the likeliest first."""
    likeness, named = {c: likeness_of(table, c, told) for c in free}, named_parts(table, free)
    spread, best = calendar_parts(table, named), max(likeness.values(), default=0)
    if len(spread) < 2 and best < _SPREAD:
        spread = unnamed_parts(table, free) or spread
    if spread and best < (_SPREAD if len(spread) > 1 else NAMED):
        return [spread]
    first = next((column for column in free if likeness[column] == best), 0)
    if best == ONE_DATE and not clock_parts(table, {"date": first}, named, free):
        best = max((likeness[c] for c in free if len(set(table.sample(c))) > 1), default=0) or best
    equals = [c for c in free if likeness[c] == best > 0 or (likeness[c] >= _EPOCH and not told)]
    equals.sort(key=lambda c: (-likeness[c], not names.names_a_time(table.names[c])))
    return [{"date": column} for column in _finest(table, equals[:_MOST_RIVALS])]


def _told_parts(table: Table, wanted: str) -> Parts:
    """One column, or several: a date and its clock, or the parts from the year down."""
    whole = "," not in wanted or table.find(wanted) is not None
    columns = [table.require(name) for name in ([wanted] if whole else wanted.split(","))]
    named = named_parts(table, columns)
    parts = calendar_parts(table, named) if len(columns) > 1 else {}
    order = ["clock", *FINER]
    if len(columns) == 2 and (unit := names.unit_named(table.names[columns[1]])) in FINER:
        order = [str(unit)]
    elif len(columns) > 2 and intervals_an_hour(table, columns[-1], columns[-2]):
        order = ["clock", "interval"]
    if not parts:
        by_position = len(columns) > 1 and mostly(lambda c: len(c) <= 4, table.sample(columns[0]))
        order = ["year", "month", "day", *order] if by_position else ["date", *order]
    rest = [column for column in columns if column not in parts.values()]
    if len(rest) > len(order):
        raise table.file.error(f"--time {wanted} names more columns than a time has parts")
    return parts | dict(zip(order, rest, strict=False))


def _refuse_a_lookalike(table: Table, free: list[int]) -> None:
    """Rows in file order would run backwards, or out of step, with no sign of it."""
    for column in free:
        name, cells = table.names[column], table.sample(column)
        is_text = 2 * np.isnan(list(map(times.as_number, cells))).sum() > len(cells)
        is_first, varies = column <= table.hidden, len(set(cells)) > 1
        is_named = names.names_a_time(name) and (is_text or (len(name) > 2 and name.isalpha()))
        is_part = len(name) > 2 and names.part_named(name) in (*CALENDAR, "hour")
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
        is_fine = len(set(cells)) > max(FEW_VALUES, len(cells) / 2)
        if names.may_count_backwards(name) and is_fine and _is_ordered(numbers_in(cells)):
            raise table.file.error(
                f"the column {shown(name)} may count backwards in time: if so, give --time "
                f"{shlex.quote(table.flag_for(column))} --time-format {times.AGE}, or else take "
                "the rows as they stand with --time none"
            )
        if is_first and len(cells) > FEW_VALUES and (np.diff(numbers_in(cells)) < 0).all():
            raise table.file.error(
                f"the column {shown(name)} only falls, so the newest row may come first: "
                f"order the rows by it with --time {shlex.quote(table.flag_for(column))}, "
                "or take them as they stand with --time none"
            )


def _refuse_shifted_counts(table: Table, free: list[int]) -> None:
    """As in X1,Y1,X2,Y2, where the second count starts some steps after the first."""
    counts = {c: n for c in free if len(n := numbers_in(table.sample(c))) > FEW_VALUES}
    steps = {c: np.median(np.diff(n)) for c, n in counts.items() if (np.diff(n) > 0).all()}
    for first, second in pairwise(steps):
        late = abs(counts[second][0] - counts[first][0]) / steps[first]
        is_alike = abs(steps[second] / steps[first] - 1) < 0.01 and first + 1 not in free
        is_alike &= names.words_in(table.names[first]) == names.words_in(table.names[second])
        if is_alike and 1.5 < late < len(counts[first]):
            each = shlex.quote(f"{table.flag_for(first)};{table.flag_for(second)}")
            raise table.file.error(
                f"{listed(table.names[c] for c in (first, second))} count alike from different "
                f"starts: if each is a signal's time, give --time {each}, or else --time none"
            )


def _is_unread_half(table: Table, column: int) -> bool:
    """Whether it may be the date of a clock that was read, or the clock of a date."""
    name, cells = table.names[column], table.sample(column)
    is_spelled = mostly(lambda cell: re.search(r"\d", cell) and not is_number(cell), cells)
    return is_spelled and not names.names_a_zone(name) and not likeness_of(table, column, None)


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


def read_as(
    table: Table, parts: Parts, told: str | None, free: list[int], is_told: bool
) -> TimeColumn:
    form = TimeFormat()
    if "date" in parts and not told and are_dotted_clocks(table.sample(parts["date"])):
        form = TimeFormat("%H.%M.%S")
    elif "date" in parts and not told and mostly(_NO_HOUR.fullmatch, table.sample(parts["date"])):
        form = TimeFormat(NO_HOUR)
    elif "date" in parts:
        form = find_format(table, parts["date"], told)
    time, free = TimeColumn(parts, form), [c for c in free if c not in parts.values()]
    walls = TimeColumn({p: c for p, c in parts.items() if p in ("date", *CALENDAR)}, form)
    days = walls.head_walls(table)
    named = named_parts(table, free)
    # A date needs a clock, unless it has one. Under a pattern, it may not be readable alone.
    is_count = form.name in (YEARS, *times.NUMERIC_UNITS)
    is_daily = parts.keys() & {"date", "day", "ordinal"} and not is_count
    if is_daily and "clock" not in parts and not (days[np.isfinite(days)] % DAY).any():
        found = clock_parts(table, parts, named, free), unnamed_clock(table, parts, days, free)
        clock = found[len(found[1]) > len(found[0])]
        # Numbers may be something else, so whoever names the date must name them too.
        if clock and (not is_told or mostly(looks_like_a_clock, table.sample(clock["clock"]))):
            parts |= clock
    if list(parts) == ["date"]:
        parts |= fraction_beside(table, parts["date"], free)
    if told and "%" in told and len(parts) > 1:
        time.joined = times.pattern_has(told, "HIX") or "date" not in parts
        time.format = TimeFormat(told)
    if "clock" in parts and not time.joined:
        time.clock = clock_reader(table, parts["clock"], "interval" in parts)
    if "interval" in parts:
        numbers = np.unique(numbers_in(table.sample(parts["interval"])))
        time.intervals = numbers[0], 3_600 / len(numbers)
    labels = (label for column in time.columns for label in table.labels(column))
    time.header_zone = zone_among(labels) or ""
    return time


def how_far_apart(table: Table, time: TimeColumn, other: TimeColumn) -> Floats:
    apart = other.head_walls(table) - time.head_walls(table)
    return apart[np.isfinite(apart)]


def is_a_zone_apart(apart: Floats) -> bool:
    """Whether two columns are one clock, if perhaps in two zones."""
    rest = np.abs((apart + 450) % 900 - 450)
    return not len(apart) or bool(np.median(rest) < 2 and np.abs(apart).max() <= LARGEST_OFFSET)


def _weighed(table: Table, free: list[int], told: str | None) -> TimeColumn | None:
    """The best of the readings. Any other must be the same clock, or be spoken of."""
    readings, errors = [], []
    for parts in _candidates(table, free, told):
        try:
            readings.append(read_as(table, parts, told, free, is_told=False))
        except ValueError as error:
            errors.append(error)
    if errors and not readings:
        raise errors[0]
    time = next(iter(readings), None)
    for other in readings[1:]:
        assert time
        walls, name = other.head_walls(table), shown(table.names[other.columns[0]])
        if is_a_zone_apart(how_far_apart(table, time, other)):
            time = max(time, other, key=lambda reading: reading.knows_its_zone(table))
        elif _is_ordered(walls) and other.columns[0] not in time.columns:
            if np.nanmean(np.sign(np.diff(walls) * np.diff(time.head_walls(table)))) < 0:
                raise ValueError(f"{name} and another time run opposite ways: name one with --time")
            flag = shlex.quote(table.flag_for(other.columns[0]))
            time.notes.append(f"{name} holds other times. --time {flag} uses those.")
    return time


def find_time(
    table: Table, wanted: str | None, told: str | None, zone: tzinfo | None, taken: Collection[int]
) -> TimeColumn | None:
    """`wanted`, `told` and `zone` are what --time, --time-format and --timezone gave."""
    if wanted == "none":
        return None
    free = [c for c in range(min(len(table.names), SEARCHED)) if c not in taken]
    told_time = read_as(table, _told_parts(table, wanted), told, free, True) if wanted else None
    time = told_time or _weighed(table, free, told)
    if time is None:
        _refuse_a_lookalike(table, free)
        _refuse_shifted_counts(table, free)
        return None
    parts = time.parts
    free = [column for column in free if column not in parts.values()]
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
    is_far = not FIRST_DATE < np.median(np.abs(walls)) < _LAST_EPOCH_TIME
    time.is_count = is_far and (time.format.name in times.NUMERIC_UNITS or times.is_clock(first))
    time.is_count |= time.format.backwards
    lacks_a_clock = not (walls % DAY).any() and 2 * len(set(walls)) < len(walls)
    if not wanted and (time.wraps_after or lacks_a_clock):
        _refuse_a_lookalike(table, [c for c in free if _is_unread_half(table, c)])
    if time.is_count and not time.wraps_after:
        time.header_zone, time.start = "", start_of(table, time.columns[0])
    elif not time.header_zone:
        parts |= _zone_column(table, parts, free)
        time.header_zone = zone_stated(table.preamble)
    return time
