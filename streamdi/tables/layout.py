"""Which of a table's columns hold the wanted signals, and which of its rows."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamdi._checks import shown
from streamdi.prepare import zone_named
from streamdi.tables.names import names_a_trial, part_named
from streamdi.tables.numbers import FEW_VALUES, is_number, is_quantity
from streamdi.tables.options import FileOptions
from streamdi.tables.table import Table, composed, listed
from streamdi.tables.time import TimeColumn, as_number, find_time, others_columns, time_columns

MAX_SIGNAL_NAMES = 10_000
EVERY_VALUE = "*"
_MOST_LISTED = 100
_SIGNAL_COLUMNS = (
    "entity_id", "signal", "sensor", "sensor_id", "variable", "metric", "_field", "series",
    "tag", "tagname", "topic", "channel", "symbol", "ticker", "name", "key", "id",
    "metric.__name__", "target",
)  # fmt: skip
_VALUE_COLUMNS = ("value", "_value", "state", "reading", "val", "price", "close", "last")
_VALUE_WORD = re.compile(r"(?i)value|wert|valeur|valor|waarde|verdi|result")


class Choice:
    """Numbers each row by which of the `wanted` values it has in one column; -1 for none."""

    def __init__(self, column: int, wanted: Sequence[str]) -> None:
        self.column = column
        self._numbers = {name: number for number, name in enumerate(wanted)}
        self.seen: dict[str, None] = {}
        self.unseen = dict.fromkeys(wanted)

    def _number(self, cell: Any) -> int:
        name = composed("" if cell is None else str(cell))
        if len(self.seen) < _MOST_LISTED:
            self.seen[name] = None
        if name not in self._numbers and len(self._numbers) == 1:  # station 7 may be 7.0 or 007
            name = next((n for n in self._numbers if as_number(n) == as_number(name)), name)
        self.unseen.pop(name, None)
        return self._numbers.get(name, -1)

    def numbers(self, cells: Sequence[Any]) -> NDArray[np.int64]:
        known = {cell: self._number(cell) for cell in dict.fromkeys(cells)}
        return np.fromiter(map(known.__getitem__, cells), np.int64, len(cells))


@dataclass
class Layout:
    names: list[str]
    values: list[int]
    """A column for each signal; or with `key`, one for all."""
    key: Choice | None
    time: TimeColumn | None
    filters: list[Choice]
    settled: list[int]
    """Every column that --where names."""
    left_out: list[str]
    """If no signals were named, the columns that could not be taken for any."""
    numbers: list[int]
    """Of its signals, among all that come from the table."""
    trials: list[int]
    """The columns that may number the stretches of an experiment."""

    @property
    def is_pooled(self) -> bool:
        """Whether the user has said to take several series as one."""
        return len(self.settled) > len(self.filters)


def _first_found(table: Table, candidates: Sequence[str], but: Collection[int] = ()) -> int | None:
    folded = ["" if c in but else name.strip().lower() for c, name in enumerate(table.names)]
    return next((folded.index(name) for name in candidates if name in folded), None)


def _value_column(table: Table, options: FileOptions, key: int) -> int | None:
    """Beside the signals' names and the time: the only one with numbers, or with such a name."""
    time = _time(table, options, [key])
    rest = set(range(table.hidden, len(table.names))) - {key, *(time.columns if time else ())}
    varied = {c for c in rest if len(set(filter(is_quantity, table.sample(c)))) > FEW_VALUES}
    varied -= {c for found in time_columns(table, sorted(rest), None) for c in found}
    named = {c for c in rest if _VALUE_WORD.search(table.names[c])}
    return next(
        (min(found) for found in (rest, named, named & varied, varied) if len(found) == 1), None
    )


def _time(table: Table, options: FileOptions, taken: Collection[int]) -> TimeColumn | None:
    zone = zone_named(options.timezone[0]) if options.timezone else None
    return find_time(table, options.time, options.time_format, zone, taken)


def _column_naming(table: Table, wanted: Sequence[str]) -> int | None:
    """For a table whose first rows are all of other signals."""
    columns = [
        c for c in range(len(table.names))[:64] if not any(map(is_number, table.sample(c)[:9]))
    ]
    for batch in table.columns(columns) if columns and wanted else ():
        for column, cells in zip(columns, batch, strict=True):
            if not set(wanted).isdisjoint(cells):
                return column
    return None


def _long_format(
    table: Table, wanted: Sequence[str], options: FileOptions
) -> tuple[int, int] | None:
    """The columns of the signals' names and of their values, if the table has those."""
    told = options.signal_column or options.value_column
    if not told and any(table.find(name) is not None for name in wanted):
        return None
    columns = range(len(table.names))
    holding = [c for c in columns if not set(wanted).isdisjoint(map(composed, table.sample(c)))]
    value = _first_found(table, _VALUE_COLUMNS)
    key = holding[0] if holding else None
    has_values = value is not None or any(map(_VALUE_WORD.search, table.names))
    if key is None and has_values and not options.signal_column:
        key = _column_naming(table, wanted)
        holding = [] if key is None else [key]
    key = table.signal_column() if key is None else key
    key = (
        _first_found(table, _SIGNAL_COLUMNS, _conditions(table, options.where))
        if key is None
        else key
    )
    key = table.require(options.signal_column) if options.signal_column else key
    if value is None and holding and not options.value_column:
        value = _value_column(table, options, holding[0] if key is None else key)
    value = table.require(options.value_column) if options.value_column else value
    if key is not None and value is not None:
        return key, value
    if told or holding:
        raise table.file.error(
            "for a table with a row for each reading, give --signal-column and --value-column; "
            f"for one with a row for each signal, --time across. It has {listed(table.names, 12)}"
        )
    return None


def _all_signals(table: Table, key: int, filters: list[Choice]) -> list[str]:
    names: dict[str, None] = {}
    for cells, *others in table.columns([key, *(choice.column for choice in filters)]):
        for choice, column in zip(filters, others, strict=True):
            cells = [
                c if n == 0 else "" for c, n in zip(cells, choice.numbers(column), strict=True)
            ]
        names.update(dict.fromkeys(composed(str(cell)) for cell in cells if cell))
        if len(names) > MAX_SIGNAL_NAMES:
            raise table.file.error(f"it names more than {MAX_SIGNAL_NAMES:,} signals")
    return list(names)


def _is_signal(cells: list[str]) -> bool:
    """Numbers or a few labels, and not a row number."""
    counts = str(len(cells) - 1), str(len(cells))
    if cells[:3] in (["0", "1", "2"], ["1", "2", "3"]) and cells[-1] in counts:
        return False
    readings = set(cells)
    return bool(cells) and (
        len(readings) <= FEW_VALUES or 2 * sum(map(is_quantity, readings)) > len(readings)
    )


def _conditions(table: Table, where: Sequence[str]) -> dict[int, str]:
    found: dict[int, str] = {}
    for name, _, value in (condition.partition("=") for condition in where):
        if (column := table.require(name)) in found:
            raise table.file.error(f"--where names {shown(name)} twice: give it one value")
        found[column] = composed(value)
    return found


def _wide_signals(table: Table, options: FileOptions, taken: Collection[int]) -> list[int]:
    """Every column that can be a signal, and is no signal's own time."""
    free = [c for c in range(table.hidden, len(table.names)) if c not in taken]
    values = [column for column in free if _is_signal(table.sample(column))]
    clocks = {c for found in time_columns(table, free, options.time_format) for c in found}
    own = [column for column in values if column not in clocks]
    own = [c for c in own if not (table.names[c][2:] and part_named(table.names[c]))]
    if not options.time and any(others_columns(table, own, options.time_format)):
        return own
    time = _time(table, options, ())
    return [column for column in values if not time or column not in time.columns]


def find_layouts(table: Table, wanted: Sequence[str], options: FileOptions) -> list[Layout]:
    """One for each time that the signals go by. With nothing `wanted`, all that the table has."""
    conditions = _conditions(table, options.where)
    chosen = {column: value for column, value in conditions.items() if value != EVERY_VALUE}
    long = _long_format(table, wanted, options)
    values = [long[1]] if long else [table.require(name) for name in wanted]
    values = values or _wide_signals(table, options, conditions)
    if not values:
        raise table.file.error("it has no column of numbers or of a few labels")
    told: Sequence[str | None] = [options.time] * len(values)
    if ";" in (options.time or "") and not long:
        told = str(options.time).split(";")
    if len(told) != len(values):
        raise table.file.error("give --time one column, or one for each signal, with ; between")
    others = [frozenset[int]()] * len(values)
    others = others if long or options.time else others_columns(table, values, options.time_format)
    trials = [c for c, name in enumerate(table.names) if c in conditions or names_a_trial(name)]
    trials = [column for column in trials if column not in (*chosen, *(long or values))]
    layouts, clocks = [], list(zip(told, others, strict=True))
    for clock in dict.fromkeys(clocks):
        numbers = [number for number, own in enumerate(clocks) if own == clock]
        time = _time(table, replace(options, time=clock[0]), {*(long or values), *clock[1]})
        filters = [Choice(column, [value]) for column, value in chosen.items()]
        own, key = [values[number] for number in numbers], None
        names = list(map(table.title, own))
        if long:
            if time is None:
                raise table.file.error("a table with a row for each reading needs a time column")
            names = list(wanted or _all_signals(table, long[0], filters))
            key, numbers = Choice(long[0], names), list(range(len(names)))
        layouts.append(Layout(names, own, key, time, filters, [*conditions], [], numbers, trials))
    used = {*conditions, *values, *(c for own in layouts if own.time for c in own.time.columns)}
    unused = set() if wanted or long else set(range(table.hidden, len(table.names))) - used
    layouts[0].left_out = [table.names[column] for column in sorted(unused)]
    return layouts
