"""Noticing that one signal's rows are several series, and which column tells them apart."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamdi._checks import Floats
from streamdi.tables.cleaning.order import Steps
from streamdi.tables.cleaning.spool import Chunk, Spool, joined
from streamdi.tables.names import names_an_identifier
from streamdi.tables.numbers import is_number
from streamdi.tables.table import Table

_MOST_COLUMNS, _MOST_SIGNALS = 32, 8
_SAMPLED_ROWS, _WINDOWS, _WINDOW_ROWS = 20_000, 16, 1_000
_FEWEST = 16  # switches or shared times: fewer may be chance, or the hour that clocks repeat
_SHORTEST_SERIES = 4  # rows, on average: a column with more values than that numbers the rows
_INTERLEAVED = 0.2  # of steps change an identifier: a device that is replaced changes it once
_STACKED = 4  # times more switches in order of time than in the file's order
_TIES_LEFT = 0.02  # of the shared times, once the rows are split by the column


class Series(NamedTuple):
    columns: list[int]
    examples: list[str]
    """Of the first column's values."""


class _Readings(NamedTuple):
    """In order of signal and time, with repeats left out."""

    signals: NDArray[np.int64]
    times: Floats
    places: NDArray[np.int64]


def _spread_rows(spool: Spool) -> Chunk:
    """All that falls in some spans of time, wherever it is in the file."""
    runs = (chunk.times[:_WINDOW_ROWS] for chunk in spool)
    spans = [(run.min(), run.max()) for run in runs]
    spans, parts = spans[:: 1 + len(spans) // _WINDOWS], []
    for chunk in spool:
        inside = np.any([(chunk.times >= low) & (chunk.times <= high) for low, high in spans], 0)
        most = 1 + 2 * _SAMPLED_ROWS * len(inside) // spool.rows
        parts.append(chunk.take(np.flatnonzero(inside)[:most]))
    return joined(parts)


def _sampled_rows(spool: Spool, may_start_late: bool) -> Chunk:
    if spool.rows <= _SAMPLED_ROWS:
        return joined(list(spool))
    first = next(iter(spool)).take(slice(_SAMPLED_ROWS))
    ties = sum(np.count_nonzero(np.diff(first.times[rows]) == 0) for _, rows in first.by_series())
    # Where the first rows already share times, the rest of the file need not be read again.
    return first if ties >= _FEWEST and not may_start_late else _spread_rows(spool)


def _readings(rows: Chunk) -> _Readings:
    values = rows.values[:_MOST_SIGNALS]
    column, row = np.nonzero(np.isfinite(values))
    keys = np.array([rows.series[row] + column, rows.times[row]])
    # A row counts as a repeat only if all its values are the same.
    _, first = np.unique(
        np.vstack([keys, np.nan_to_num(values[:, row])]), axis=1, return_index=True
    )
    first = first[np.lexsort((row[first], *keys[::-1, first]))]
    return _Readings(keys[0, first].astype(np.int64), keys[1, first], rows.places[row[first]])


def _cells_at(table: Table, columns: Sequence[int], places: NDArray[np.int64]) -> list[Any]:
    wanted, back = np.unique(places, return_inverse=True)
    found: list[list[str]] = [[] for _ in columns]
    start = 0
    for batch in table.columns(columns):
        low, high = np.searchsorted(wanted, [start, start + len(batch[0])])
        rows = (wanted[low:high] - start).tolist()
        for cells, column in zip(found, batch, strict=True):
            cells += [str(column[row]).strip()[:64] for row in rows]
        start += len(batch[0])
        if high == len(wanted):
            break
    return [np.array(cells, object)[back] for cells in found]


def _switches(groups: NDArray[np.int64], signals: NDArray[np.int64]) -> int:
    return int(np.count_nonzero((np.diff(groups) != 0) & (np.diff(signals) == 0)))


def _tells_apart(readings: _Readings, groups: NDArray[np.int64], is_identifier: bool) -> bool:
    signals, times, places = readings
    count = len(np.unique(groups * (signals.max() + 1) + signals)) / len(np.unique(signals))
    switches = _switches(groups, signals)
    if switches < _FEWEST or groups.max() * _SHORTEST_SERIES > len(np.unique(places)):
        return False
    if is_identifier and switches > _INTERLEAVED * len(groups):
        return True
    as_filed = np.lexsort((places, signals))
    if switches > _STACKED * _switches(groups[as_filed], signals[as_filed]):
        return True
    moments = np.cumsum(np.append(0, (np.diff(times) != 0) | (np.diff(signals) != 0)))
    sizes = np.bincount(moments)
    is_shared = sizes[moments] > 1
    ties = len(moments) - len(sizes)
    left = len(moments) - len(np.unique(moments * (groups.max() + 1) + groups))
    if ties < _FEWEST or left > _TIES_LEFT * ties:
        return False
    # A volume also differs between two trades of one second. But a series shares most of its
    # times, and a shared time holds a fair part of the series.
    shares_most = (2 * np.bincount(groups, is_shared) > np.bincount(groups)).any()
    return bool(shares_most and (is_identifier or 3 * sizes[sizes > 1].mean() >= count))


def _is_a_measurement(table: Table, column: int) -> bool:
    cells = table.sample(column)
    return 2 * len(set(cells)) > len(cells) and any("." in c and is_number(c) for c in cells[:20])


def find_series(table: Table, spool: Spool, free: Sequence[int], steps: Steps) -> Series | None:
    """`free` are the columns that may be the one. Where time only rises, it takes a name such as
    sensor_id to tell several series from one series with a changing state."""
    named = [c for c in free if names_an_identifier(table.names[c])]
    columns = [c for c in free if c not in named and not _is_a_measurement(table, c)]
    recurring = [c for c in named if len(set(table.sample(c))) < len(table.head)]
    if not (steps.against or steps.level):
        named, columns = [c for c in recurring if len(set(table.sample(c))) > 1], []
    columns = (named + columns)[:_MOST_COLUMNS]
    if not (columns and spool.rows and table.file.can_rewind):
        return None
    readings = _readings(_sampled_rows(spool, bool(steps.against or recurring)))
    if len(readings.places) < _FEWEST:
        return None
    cells = dict(zip(columns, _cells_at(table, columns, readings.places), strict=True))
    coded = {c: np.unique(cells[c].astype(str), return_inverse=True) for c in columns}
    is_text = {c: not any(map(is_number, coded[c][0][:20])) for c in columns}
    columns.sort(key=lambda c: (c not in named, not is_text[c], len(coded[c][0])))
    labels = [c for c in columns if is_text[c] and 1 < len(coded[c][0]) <= len(cells[c]) // _FEWEST]
    for chosen in [[column] for column in columns] + [labels] * (len(labels) > 1):
        _, groups = np.unique([coded[c][1] for c in chosen], axis=1, return_inverse=True)
        if _tells_apart(readings, groups.ravel(), set(chosen) <= set(named)):
            return Series(chosen, coded[chosen[0]][0].tolist())
    return None
