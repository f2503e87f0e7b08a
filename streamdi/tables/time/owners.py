"""Tables in which signals have time columns of their own, as in `Time,Valve,Time,Flow`."""

from __future__ import annotations

import re
import shlex
from collections.abc import Sequence

import numpy as np

from streamdi.tables import names
from streamdi.tables.table import Table, listed
from streamdi.tables.time import search

_BOUNDS = {"open", "close", "start", "end", "begin", "from", "to"}  # of one row's interval


def _tokens(table: Table, column: int) -> set[str]:
    label = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", " ".join(table.labels(column)))
    return set(re.findall(r"\d+|[^\W\d_]+", label.casefold()))


def _by_name(table: Table, clocks: list[int], signals: Sequence[int]) -> list[int]:
    """As "Valve Time" is for "Valve Value". Empty unless each signal has one."""
    tokens = {clock: _tokens(table, clock) for clock in clocks}
    own = {clock: found - set.intersection(*tokens.values()) for clock, found in tokens.items()}
    owners = [[c for c in clocks if own[c] and own[c] <= _tokens(table, s)] for s in signals]
    return [max(found, key=lambda c: len(own[c])) for found in owners] if all(owners) else []


def _by_place(clocks: list[int], signals: Sequence[int]) -> list[int]:
    """The one before each signal; or the one after, if the table is laid out so."""
    if min(signals) < clocks[0] and max(signals) < clocks[-1]:
        return [min(clock for clock in clocks if clock > signal) for signal in signals]
    return [max([c for c in clocks if c < signal], default=clocks[0]) for signal in signals]


def _disagree(table: Table, clocks: list[int], told: str | None) -> bool:
    """Whether they cover the same times, but not row for row."""
    free = [column for column in range(len(table.names)) if column not in clocks]
    try:
        first, *others = (search.read_as(table, {"date": c}, told, free, True) for c in clocks)
    except ValueError:
        return False
    walls = np.unique(first.head_walls(table))
    walls = walls[np.isfinite(walls)]
    gaps = [search.how_far_apart(table, first, other) for other in others]
    is_zoned = any(time.knows_its_zone(table) for time in (first, *others))
    return len(walls) > 1 and any(
        np.median(np.diff(walls)) <= np.abs(apart).max() < 4 * np.ptp(walls)
        for apart in gaps
        if len(apart) and not (is_zoned and search.is_a_zone_apart(apart))
    )


def time_columns(table: Table, free: Sequence[int], told: str | None) -> list[list[int]]:
    """Those that hold dates, years and clocks; or else those that count."""
    likeness = {c: search.likeness_of(table, c, told) for c in free[: search.SEARCHED]}
    dated = [c for c, found in likeness.items() if found >= search.ONE_DATE]
    clocks = [c for c, found in likeness.items() if found == search.CLOCK]
    counts = [c for c, found in likeness.items() if found == search.NAMED]
    counts = [c for c in counts if names.names_a_time(table.names[c])]
    counts += [c for c, found in likeness.items() if found == search.NUMBERS and not counts]
    years = [
        c for c in likeness if table.names[c][1:] and names.part_named(table.names[c]) == "year"
    ]
    return [dated, years, clocks] if dated or clocks else [years, counts]


def others_columns(table: Table, signals: Sequence[int], told: str | None) -> list[frozenset[int]]:
    """For each signal, the columns that belong to other signals' times."""
    free = [column for column in range(len(table.names)) if column not in signals]
    for clocks in time_columns(table, free, told) if signals[1:] else ():
        clocks = clocks[:1] + [c for c in clocks[1:] if not _BOUNDS & _tokens(table, c)]
        if len(clocks) < 2:
            continue
        named = _by_name(table, clocks, signals)
        clocks = clocks if named else [c for c in clocks if c - 1 not in clocks]
        owners = named or _by_place(clocks, signals)
        used = sorted(set(owners))
        spellings = {frozenset(names.words_in(table.names[clock])) for clock in used}
        is_sure = named or (len(spellings) == 1 and table.is_named(used[0]))
        if len(used) < 2 or not (is_sure or _disagree(table, used, told)):
            continue
        if not is_sure and len(spellings) > 1:
            one, each = table.flag_for(used[0]), ";".join(map(table.flag_for, owners))
            raise table.file.error(
                f"the times in {listed(table.names[c] for c in used)} differ: take one for all "
                f"with --time {shlex.quote(one)}, or one for each with --time {shlex.quote(each)}"
            )
        ends = dict(zip(clocks, [*clocks[1:], len(table.names)], strict=True))
        everyones = frozenset(range(clocks[0], len(table.names)))
        return [everyones - set(range(owner, ends[owner])) for owner in owners]
    return [frozenset()] * len(signals)
