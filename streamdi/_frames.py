"""The one way in for data frames and series: pandas, polars, Arrow, and all that narwhals takes."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from functools import reduce
from importlib.util import find_spec
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Places: TypeAlias = NDArray[np.intp]
"""For each row, a position in a column; -1 where the column has none."""

LIBRARIES = "pandas", "polars", "pyarrow"
_SHUFFLED = 0.25  # of steps fall: half do in a shuffle, and one a year when clocks go back
_PLAIN = list, tuple, dict, range, str, np.ndarray, type(None)


def _is_a(value: Any, library: str, *kinds: str) -> bool:
    """Without importing the library: nobody holds one of its objects before it is loaded."""
    module = sys.modules.get(library)
    return module is not None and isinstance(value, tuple(getattr(module, k) for k in kinds))


def _wrapped(value: Any) -> Any:
    """As a narwhals frame or series; None for anything else."""
    if isinstance(value, _PLAIN):
        return None
    import narwhals

    if _is_a(value, "pandas", "Index") or _is_a(value, "pandas.api.extensions", "ExtensionArray"):
        value = sys.modules["pandas"].Series(value)
    elif _is_a(value, "pyarrow", "Array"):
        value = sys.modules["pyarrow"].chunked_array([value])
    elif _is_a(value, "pyarrow", "RecordBatch"):
        value = sys.modules["pyarrow"].table(value)
    found = narwhals.from_native(value, allow_series=True, pass_through=True)
    if isinstance(found, narwhals.LazyFrame):
        return found.collect()
    return found if isinstance(found, narwhals.DataFrame | narwhals.Series) else None


def library_of(value: Any) -> str | None:
    """Such as "polars"; None for what is no frame or series."""
    package = type(value).__module__.split(".")[0]
    return package if package in LIBRARIES else None


def columns_of(table: Any) -> dict[Any, Any] | None:
    """A frame's or a mapping's columns by name; None for anything else."""
    if isinstance(table, np.ndarray) and table.dtype.names:
        return {name: table[name] for name in table.dtype.names}
    if _is_a(table, "pandas", "DataFrame"):  # narwhals refuses a repeated name, even if unused
        columns = {}
        for number, name in enumerate(table.columns):
            columns[f"{name} ({number})" if name in columns else name] = table.iloc[:, number]
        return columns
    found = _wrapped(table)
    if found is None:
        return {name: table[name] for name in table.keys()} if hasattr(table, "keys") else None  # noqa: SIM118
    if not hasattr(found, "columns"):
        return None
    return {name: found.get_column(name).to_native() for name in found.columns}


def _series(column: Any) -> Any:
    found = _wrapped(column)
    return None if hasattr(found, "columns") else found


def name_of(column: Any) -> str | None:
    series = _series(column)
    return None if series is None or series.name in (None, "") else str(series.name)


def is_categorical(column: Any) -> bool:
    series = _series(column)
    return series is not None and type(series.dtype).__name__ in ("Categorical", "Enum")


def categories_of(column: Any) -> list[Any]:
    """Those that a pandas categorical declares, or that another holds; none for anything else."""
    if _is_a(getattr(column, "dtype", None), "pandas", "CategoricalDtype"):
        return list(column.dtype.categories)
    return list(set(array_of(column)) - {None}) if is_categorical(column) else []


def array_of(column: Any) -> Any:
    """A series as an array of numbers, UTC times, durations or objects. Anything else as it is.

    What is missing becomes NaN, NaT or None. A period stands for its start.
    """
    if _is_a(getattr(column, "dtype", None), "pandas", "PeriodDtype"):
        column = sys.modules["pandas"].PeriodIndex(column).to_timestamp()
    series = _series(column)
    if series is None:
        return column
    import narwhals

    kind, is_null = series.dtype, series.is_null().to_numpy().astype(bool)
    if kind == narwhals.Datetime and kind.time_zone:
        series = series.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
    if kind.is_integer() or kind.is_float() or kind == narwhals.Boolean:
        is_too_wide = kind in (narwhals.Int128, narwhals.UInt128)  # for numpy
        return (
            series.cast(narwhals.Float64) if is_too_wide or is_null.any() else series
        ).to_numpy()
    if kind in (narwhals.Datetime, narwhals.Duration):
        return series.to_numpy()
    cells = np.fromiter(series.to_list(), object, len(series))
    cells[is_null] = None
    return cells


def wall_times(column: Any) -> NDArray[np.datetime64] | None:
    """What the clocks showed, for a series of times that has a zone."""
    series = _series(column)
    if series is None or not getattr(series.dtype, "time_zone", None):
        return None
    walls: NDArray[np.datetime64] = series.dt.replace_time_zone(None).to_numpy()
    return walls


def index_of(column: Any) -> Any:
    """A pandas series' index; None for whatever has only positions."""
    return column.index if _is_a(column, "pandas", "Series") else None


def index_levels(index: Any) -> list[tuple[Any, Any]]:
    """Each level's name and values."""
    return [(name, index.get_level_values(level)) for level, name in enumerate(index.names)]


def have_one_index(columns: Sequence[Any]) -> bool:
    first, *others = [i for i in map(index_of, columns) if i is not None] or [None]
    return all(index.equals(first) for index in others)


def is_of_times(index: Any) -> bool:
    return index.dtype.kind in "Mm" or _is_a(index, "pandas", "PeriodIndex")


def run_backwards(columns: Sequence[Any]) -> bool:
    """Whether the columns share an index of times that is reversed or shuffled."""
    index = next((i for i in map(index_of, columns) if i is not None), None)
    if index is None or not len(index) or not is_of_times(index):
        return False
    times = array_of(index)
    is_shuffled = np.count_nonzero(times[1:] < times[:-1]) > _SHUFFLED * len(times)
    return bool(times[-1] < times[0] or is_shuffled) and have_one_index(columns)


def matched_places(columns: Sequence[Any]) -> list[Places] | None:
    """How series with different indexes line up. None if the columns go by position."""
    if have_one_index(columns):
        return None
    indexes = [index_of(column) for column in columns]
    by_position = "To pair them by position, pass .to_numpy() of each"
    if any(index is None for index in indexes):
        raise ValueError(
            f"the series have different indexes, and what is beside them has none. {by_position}"
        )
    if not all(index.is_unique for index in indexes):
        raise ValueError(
            f"the series have different indexes, in which labels are repeated. {by_position}"
        )
    # Text has no order of its own: "t10" would come before "t2".
    has_order = all(is_of_times(index) or index.dtype.kind in "iuf" for index in indexes)
    try:
        labels = reduce(lambda first, second: first.union(second, sort=False), indexes)
        labels = labels.sort_values() if has_order else labels
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"the series' indexes cannot be compared ({error}). {by_position}"
        ) from None
    places: list[Places] = [index.get_indexer(labels) for index in indexes]
    if not (np.sum([found >= 0 for found in places], axis=0) > 1).any():
        hint = ". streamdi.analyze puts series with times of their own on one clock"
        raise ValueError(
            f"the series' indexes have no label in common. {by_position}"
            + hint * is_of_times(labels)
        )
    return places


def matched(columns: Sequence[Any]) -> Sequence[Any]:
    """The columns row for row. A label that a series lacks is a missing value in it."""
    places = matched_places(columns)
    if places is None:
        return columns
    return [
        column.reset_index(drop=True).reindex(found).reset_index(drop=True)
        for column, found in zip(columns, places, strict=True)
    ]


def new_frame(columns: dict[str, Any], library: str | None, in_utc: Sequence[str] = ()) -> Any:
    """A frame of that library; by default, of the first that is installed."""
    import narwhals

    backend: Any = library or next(filter(find_spec, LIBRARIES), None)
    if backend is None:
        raise ImportError("a data frame needs pandas, polars or pyarrow: install one of them")
    frame = narwhals.from_dict(columns, backend=backend)
    for name in in_utc:
        frame = frame.with_columns(narwhals.col(name).dt.replace_time_zone("UTC"))
    return frame.to_native()
