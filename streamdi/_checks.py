"""Validation of settings and symbols, with the limits that they are held to."""

from __future__ import annotations

import numbers
from collections.abc import Collection, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from streamdi import _frames as frames

MAX_ALPHABET = 1024
MAX_DEPTH = 64
MAX_DELAY = 10_000
MAX_WATCHED_DELAY = 500  # where every lag has trees of its own
MAX_WINDOW = 10_000_000
MAX_CONDITIONS = 8
DEFAULT_MEMORY = 256 << 20
MIN_MEMORY = 16 << 10
MAX_MEMORY = 16 << 30

Sizes: TypeAlias = int | Sequence[int]
Symbols: TypeAlias = NDArray[np.int16]
Floats: TypeAlias = NDArray[np.float64]


def shown(value: object, limit: int = 60) -> str:
    """A value as it appears in a message: escaped, and cut short."""
    if isinstance(value, int) and value.bit_length() > 200:
        return f"an integer of {value.bit_length()} bits"
    text = repr(value.item() if isinstance(value, np.generic) else value)
    return text if len(text) <= limit else text[: limit - 3] + "..."


def whole(name: str, value: object, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, not {shown(value)}")
    if not low <= int(value) <= high:
        raise ValueError(f"{name} must be from {low:,} to {high:,}, not {shown(value)}")
    return int(value)


def whole_or_none(name: str, value: object, low: int, high: int) -> int | None:
    return None if value is None else whole(name, value, low, high)


def probability(name: str, value: object) -> float:
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name} must lie between 0 and 1, not {shown(value)}")
    return float(value)


def one_of(name: str, value: object, choices: Collection[object]) -> None:
    if value not in list(choices):
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {listed}, not {shown(value)}")


def sizes(name: str, value: object) -> int | tuple[int, ...]:
    """One alphabet size or several, in a form that clones and saves."""
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
        if not len(value):
            raise ValueError(f"{name} is empty")
        return tuple(whole(name, size, 2, MAX_ALPHABET) for size in value)
    return whole(name, value, 2, MAX_ALPHABET)


def stream_sizes(alphabet: Sizes, z_alphabet: Sizes | None = None) -> tuple[int, ...]:
    """The alphabet sizes of x, y and each conditioning stream, in that order."""
    pair = (alphabet, alphabet) if isinstance(alphabet, int) else tuple(alphabet)
    if len(pair) != 2:
        raise ValueError(f"alphabet must be one size or a pair of sizes, not {shown(alphabet)}")
    conditions = (z_alphabet,) if isinstance(z_alphabet, int) else tuple(z_alphabet or ())
    if len(conditions) > MAX_CONDITIONS or np.prod(conditions, dtype=float) > MAX_ALPHABET:
        raise ValueError(
            f"z_alphabet allows {MAX_CONDITIONS} streams whose sizes multiply to at most "
            f"{MAX_ALPHABET}, not {shown(z_alphabet)}"
        )
    return pair + conditions


def stream_names(count: int) -> tuple[str, ...]:
    if count <= 3:
        return ("x", "y", "z")[:count]
    return ("x", "y", *(f"z[{index}]" for index in range(count - 2)))


def as_symbol(value: Any, alphabet: int, name: str, position: int) -> int:
    numeric = isinstance(value, numbers.Real | np.bool_)
    if numeric and 0 <= value < alphabet and value == int(value):
        return int(value)
    problem = ValueError if numeric else TypeError
    raise problem(
        f"{name} at position {position} is {shown(value)}, but a symbol is a whole number from 0 "
        f"to {alphabet - 1}. Raw values go through streamdi.Discretised or streamdi.Monitor."
    )


def _as_column(values: Any, alphabet: int, name: str) -> NDArray[Any]:
    values = frames.array_of(values)
    if np.ma.is_masked(values):
        values = values.astype(float).filled(np.nan)
    if not hasattr(values, "__len__") and hasattr(values, "__iter__"):
        values = list(values)
    try:
        column = np.asarray(values)
    except ValueError:  # ragged nesting: the loop below names the first offender
        column = np.fromiter(values, dtype=object)
    if column.ndim != 1:
        raise ValueError(f"{name} must be one-dimensional, but its shape is {column.shape}")
    if column.dtype.kind not in "biuf":
        return np.array([as_symbol(v, alphabet, name, i) for i, v in enumerate(values)], np.int16)
    whole_numbers = column.dtype.kind != "f" or bool((column == np.floor(column)).all())
    if len(column) and not (whole_numbers and column.min() >= 0 and column.max() < alphabet):
        exact = column.astype(np.longdouble)
        first = int(np.argmin((exact >= 0) & (exact < alphabet) & (exact == np.floor(exact))))
        as_symbol(column[first], alphabet, name, first)
    return column


def as_rows(columns: Sequence[Any], alphabets: Sequence[int]) -> Symbols:
    """Check whole columns, and copy them into rows that no other thread can change.

    Series are matched by their indexes, and a label that one lacks is a missing symbol.
    """
    names = stream_names(len(alphabets))
    checked = [_as_column(*column) for column in zip(columns, alphabets, names, strict=True)]
    if places := frames.matched_places(columns):
        checked = [
            np.append(c.astype(np.int16), -1)[p] for c, p in zip(checked, places, strict=True)
        ]
    rows = np.empty((len(checked[0]), len(checked)), np.int16)
    for index, column in enumerate(checked):
        if len(column) != len(rows):
            raise ValueError(
                f"the streams must have the same length, but x has {len(rows)} symbols "
                f"and {names[index]} has {len(column)}"
            )
        rows[:, index] = column
    return rows


def split_conditions(z: Any, count: int) -> Sequence[Any]:
    """`z` as one entry for each conditioning stream: itself for one, its items for several."""
    if count == 0 and z is not None:
        raise ValueError("z was given, but this object was made without z_alphabet")
    if count and z is None:
        raise ValueError("z is missing: this object was made with z_alphabet")
    if count == 0:
        return ()
    if count == 1:
        return z if isinstance(z, tuple | list) and len(z) == 1 else (z,)
    if not hasattr(z, "__len__") or len(z) != count:
        raise ValueError(f"z must hold one entry for each of the {count} conditioning streams")
    return list(z)


def split_condition_columns(zs: Any, count: int) -> Sequence[Any]:
    """A table has a row for each sample; any other sequence has an item for each stream."""
    if count and not isinstance(zs, Mapping) and (named := frames.columns_of(zs)):
        return split_conditions(list(named.values()), count)
    if count and getattr(zs, "ndim", 1) == 2:
        return split_conditions(list(np.asarray(zs).T), count)
    if count == 1 and isinstance(zs, tuple | list) and len(zs) == 1 and np.ndim(zs[0]) == 0:
        return (zs,)
    return split_conditions(zs, count)
