"""From whatever `analyze` is handed to tables, and the signals that are wanted of them."""

from __future__ import annotations

import os
from collections.abc import Hashable, Mapping, Sequence
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from streamdi import _frames as frames
from streamdi._checks import MAX_CONDITIONS, shown
from streamdi.prepare import EVENT
from streamdi.tables import FrameTable, Readable, column_name, holds_times

_TIME = "time"
_FEWEST_EVENTS = 16  # fewer numbers may rise by chance


class Inputs(NamedTuple):
    tables: list[Readable]
    wanted: list[str] | None
    time: str | None
    """As `FileOptions` takes it."""
    library: str | None


def _is_path(data: Any) -> bool:
    return isinstance(data, str | os.PathLike)


def _is_name(value: Any) -> bool:
    """A tuple may name a pandas column, but one that holds no text is taken for values."""
    if isinstance(value, tuple):
        return any(isinstance(part, str) for part in value) and len(value) <= 4
    return isinstance(value, str | int | np.integer)


def _columns(data: Any) -> dict[Any, Any] | None:
    found = frames.columns_of(data)
    if found is None and isinstance(data, Sequence) and len(data) and not _is_path(data):
        if isinstance(data[0], Mapping):
            names = dict.fromkeys(name for record in data for name in record)
            return {name: [record.get(name) for record in data] for name in names}
        if isinstance(data[0], list | tuple):
            data = np.array(data, object)
    if found is None and isinstance(data, np.ndarray) and data.ndim == 2:
        return dict(enumerate(data.T))
    return found


def _unused(name: str, taken: Mapping[Any, Any]) -> str:
    while name in taken:
        name += "'"
    return name


def _from_columns(
    source: str, columns: dict[Any, Any], wanted: list[str] | None, time: Any, library: str | None
) -> Inputs:
    if time is not None and not _is_name(time):
        if np.ndim(time) == 1 and all(isinstance(t, str) and t in columns for t in time):
            time = ",".join(time)  # a date and its clock, or the like
        else:
            name = _unused(_TIME, columns)
            columns, time = {name: time} | columns, name
    time = None if time is None else column_name(time)
    named = {column_name(name): values for name, values in columns.items()}
    chosen = [named.get(name) for name in wanted or named]
    has_times = all(holds_times(frames.index_of(values)) for values in chosen)
    if time is None and has_times and not frames.have_one_index(chosen):
        # Each keeps its own clock, as the signals of several files do.
        wanted = wanted or list(named)
        return Inputs([FrameTable(n, {n: named[n]}, None) for n in wanted], wanted, None, library)
    return Inputs([FrameTable(source, columns, time)], wanted, time, library)


def _given_series(given: Any) -> list[tuple[str, Any]]:
    if (columns := frames.columns_of(given)) is not None:
        return [(column_name(name), values) for name, values in columns.items()]
    is_list = isinstance(given, list | tuple)
    if given is None or (is_list and not given):
        return []
    if _is_name(given) or (is_list and len(given) <= MAX_CONDITIONS and _is_name(given[0])):
        raise TypeError("beside two series, given takes series too, such as {'load': values}")
    if isinstance(given, np.ndarray) and given.ndim == 2:
        given = list(given.T)
    elif not (is_list and np.ndim(given[0])):
        given = [given]
    spare = ["z"] if len(given) == 1 else [f"z{number + 1}" for number in range(len(given))]
    return [(frames.name_of(z) or name, z) for z, name in zip(given, spare, strict=True)]


def _are_events(series: Any, other: Any) -> bool:
    """Dates are. Numbers or durations that only rise are too, if they cannot be matched by row."""
    array = frames.array_of(series)
    if np.ndim(array) != 1 or not len(array) or holds_times(frames.index_of(series)):
        return False
    if isinstance(next(iter(array)), date | np.datetime64):
        return True
    array = np.asarray(array)
    if array.dtype.kind not in "iufm" or frames.index_of(series) is not None:
        return False
    is_apart = holds_times(frames.index_of(other)) or np.shape(other)[:1] != array.shape
    return is_apart and len(array) >= _FEWEST_EVENTS and bool((array[1:] >= array[:-1]).all())


def _from_events(pair: Sequence[Any], names: list[str], are_events: list[bool]) -> Inputs:
    tables: list[Readable] = []
    for series, name, is_events in zip(pair, names, are_events, strict=True):
        columns = {name: series}
        if is_events:
            times = frames.array_of(series) if frames.index_of(series) is not None else series
            columns = {_unused(_TIME, columns): times, name: [EVENT] * len(series)}
        tables.append(FrameTable(name, columns, None))
    return Inputs(tables, names, None, frames.library_of(pair[0]))


def _from_series(x: Any, y: Any, given: Any, time: Any) -> Inputs:
    names = [frames.name_of(x) or "x", frames.name_of(y) or "y"]
    are_events = [_are_events(x, y), _are_events(y, x)] if time is None else [False]
    pairs = zip((x, y), are_events, strict=False)
    if any(are_events) and all(e or holds_times(frames.index_of(s)) for s, e in pairs):
        if given is not None:
            raise ValueError("events are taken tick by tick, and given needs a grid")
        is_unnamed = len(set(names)) == 1 or _TIME in names
        return _from_events((x, y), ["x", "y"] if is_unnamed else names, are_events)
    columns = dict(zip("xy" if len(set(names)) == 1 else names, (x, y), strict=True))
    for name, values in _given_series(given):
        columns[_unused(name, columns)] = values
    return _from_columns("the data", columns, list(columns), time, frames.library_of(x))


def _from_tables(data: Sequence[Any], wanted: list[str] | None, time: Any) -> Inputs:
    library = next(filter(None, map(frames.library_of, data)), None)
    found = list(map(_columns, data))
    for table, columns in zip(data, found, strict=True):
        if columns is None and not _is_path(table):
            raise TypeError(
                "a table is a data frame, a dict of columns, an array with a column for each "
                f"signal, or a file's path, not {shown(table)}"
            )
    if len(found) == 1 and found[0] is not None:
        return _from_columns("the frame", found[0], wanted, time, library)
    if time is not None:
        parts = time if isinstance(time, list) else [time]
        if not all(map(_is_name, parts)):
            raise TypeError(f"here time must be the name of a column, not {shown(time)}")
        time = ",".join(map(column_name, parts))
    tables = [
        path if columns is None else FrameTable(f"frame {number}", columns, time)
        for number, (path, columns) in enumerate(zip(data, found, strict=True), start=1)
    ]
    return Inputs(tables, wanted, time, library)


def _as_series(data: Any) -> Any:
    """A table of one column stands for that column. None for any other table."""
    columns = _columns(data)
    if columns is None:
        return None if _is_path(data) else data
    return next(iter(columns.values())) if len(columns) == 1 else None


def _names(argument: str, names: Any) -> list[str]:
    listed = [names] if isinstance(names, str | int | np.integer) else list(names)
    # A frame or a mapping lists its names too, but its values would go unused.
    if not all(map(_is_name, listed)) or hasattr(names, "keys") or frames.name_of(names):
        raise TypeError(f"beside a table, {argument} takes the names of its columns")
    return list(map(column_name, listed))


def pair_inputs(data: Sequence[Any], x: Any, y: Any, given: Any, time: Any) -> Inputs:
    if not data and _is_name(x) and _is_name(y):
        raise TypeError("x and y are names, so give the table too: analyze(frame, x=..., y=...)")
    pair = list(map(_as_series, data if x is None and y is None else () if data else (x, y)))
    if len(pair) == 2 and not any(series is None for series in pair):
        return _from_series(pair[0], pair[1], given, time)
    if not (_is_name(x) and _is_name(y)):
        raise TypeError(
            "give two series, as in analyze(xs, ys), or a table and the names of two columns, "
            'as in analyze(frame, x="valve", y="flow")'
        )
    others = [] if given is None else _names("given", given)
    return _from_tables(data, [column_name(x), column_name(y), *others], time)


def graph_inputs(data: Any, signals: Sequence[Hashable] | None, time: Any) -> Inputs:
    return _from_tables([data], None if signals is None else _names("signals", signals), time)
