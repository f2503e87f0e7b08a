"""Whatever a reading holds, as one float: a number, NaN for missing, or a code for a label."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence
from datetime import timedelta
from decimal import Decimal
from typing import Any

import msgspec
import numpy as np

from streamdi import _frames as frames
from streamdi._checks import Floats, shown
from streamdi._state import State, count
from streamdi.prepare.clock import elapsed

MAX_LABELS = 64
MAX_LABEL_LENGTH = 256
LARGEST_NUMBER = 1e150
LABEL_UNIT = 1e200
"""Label number n, from 1, is the float n * LABEL_UNIT."""

MISSING_WORDS = frozenset(
    {"", "nan", "na", "n/a", "#n/a", "<na>", "null", "none", "nil", "unavailable", "unknown"}
    | {"-", "--", "?", ".", "missing", "#div/0!", "#value!", "#num!", "#ref!"}
)
_WORDS = {
    **dict.fromkeys(MISSING_WORDS, math.nan),
    **dict.fromkeys(("true", "on", "yes"), 1.0),
    **dict.fromkeys(("false", "off", "no"), 0.0),
}


class ValueCoder:
    """Codes one signal's values. Text in a signal that is mostly numbers is a bad reading.

    With `takes_categories`, a signal that begins as a categorical series has labels for good, even
    if they are numbers. A rule that cuts numbers must see them as numbers.
    """

    def __init__(self, takes_categories: bool = False) -> None:
        self._takes_categories, self._is_categorical = takes_categories, False
        self.labels: dict[str, float] = {}
        self.numbers = self.texts = self.bad = 0

    def code(self, value: Any, name: str) -> float:
        """Raises before changing anything."""
        kind = type(value)
        if kind is not float:
            if isinstance(value, str):
                try:
                    value = float(value)
                except ValueError:
                    word = value.strip()
                    value = _WORDS.get(word.lower())
                    # Beside "low" and "high", "none" is a state. "None" is Python's missing.
                    if value is None or (word == "none" and self.texts > self.numbers):
                        return self._label(word, name)
            elif isinstance(value, np.timedelta64 | timedelta):  # numpy's passes for a number
                value = elapsed(value)
            elif kind is int or isinstance(value, numbers.Real | np.bool_ | Decimal):
                value = float(value) if kind is not int or abs(value) < LARGEST_NUMBER else math.inf
            elif value is None or kind.__name__ in ("NAType", "NaTType"):
                return math.nan
            else:
                raise TypeError(f"{name} is {shown(value)}: expected a number, a label or None")
        if -LARGEST_NUMBER < value < LARGEST_NUMBER:
            if self._is_categorical:
                return self._label(f"[{value + 0.0:.15g}]", name, is_number=True)
            self.numbers += 1
            return float(value)
        self.bad += value == value
        return math.nan

    def _label(self, word: str, name: str, is_number: bool = False) -> float:
        code = self.labels.get(word)
        if code is None:
            too_long = len(word) > MAX_LABEL_LENGTH
            if too_long or len(self.labels) == MAX_LABELS:
                if is_number or self.numbers > self.texts:
                    self.bad += 1
                    return math.nan
                raise ValueError(
                    f"{name} has a label of over {MAX_LABEL_LENGTH} characters: {shown(word)}"
                    if too_long
                    else f"{name} has over {MAX_LABELS} different labels, such as {shown(word)}: "
                    "is it an identifier, a date, or numbers in another spelling?"
                )
            code = self.labels[word] = (len(self.labels) + 1) * LABEL_UNIT
        self.texts += 1
        return code

    def notice_categories(self, values: Any) -> None:
        if self._takes_categories and not (self.numbers or self.texts):
            categories = frames.categories_of(values)
            self._is_categorical = len(categories) <= MAX_LABELS and any(
                map(_is_number, categories)
            )

    def code_many(self, values: Any, name: str) -> Floats:
        """May raise part of the way through: call it on a `copy`."""
        values = plain_values(values)
        if np.ma.is_masked(values):
            values = np.where(values.mask, None, values.data)
        if np.ndim(values) != 1 if hasattr(values, "ndim") else isinstance(values, str | bytes):
            raise ValueError(f"{name} must be a one-dimensional sequence")
        kind = getattr(values, "dtype", None)
        if isinstance(kind, np.dtype) and kind.kind in "biuf" and not self._is_categorical:
            coded = np.array(values, float)
            good = np.abs(coded) < LARGEST_NUMBER
            usable = int(np.count_nonzero(good))
            self.numbers += usable
            if usable < len(coded):
                self.bad += int(np.count_nonzero(~good & ~np.isnan(coded)))
                coded[~good] = math.nan
            return coded
        code = self.code
        return np.array([code(value, name) for value in values], float)

    def copy(self) -> ValueCoder:
        twin = ValueCoder()
        twin.__dict__.update(self.__dict__, labels=dict(self.labels))
        return twin

    def dump(self) -> State:
        state = {"labels": list(self.labels), "counts": [self.numbers, self.texts, self.bad]}
        return state | ({"categorical": True} if self._is_categorical else {})

    def load(self, state: State) -> None:
        labels = msgspec.convert(state["labels"], list[str])[:MAX_LABELS]
        self.labels = {label: number * LABEL_UNIT for number, label in enumerate(labels, start=1)}
        self.numbers, self.texts, self.bad = map(count, state["counts"])
        self._is_categorical = "categorical" in state


def _is_number(value: Any) -> bool:
    try:
        return math.isfinite(float(str(value)))
    except ValueError:
        return False


def plain_values(values: Any) -> Any:
    """Any library's series as an array, with durations in seconds. Anything else as it is."""
    array = frames.array_of(values)
    if isinstance(array, np.ndarray) and array.dtype.kind == "m":
        return array / np.timedelta64(1, "s")
    return array


def code_row(coders: list[ValueCoder], values: Sequence[Any], names: Sequence[str]) -> list[float]:
    """One value for each signal. If any is refused, no coder changes."""
    if all(type(value) in (float, int) for value in values):  # these are never refused
        return [coder.code(v, name) for coder, v, name in zip(coders, values, names, strict=True)]
    trials = [coder.copy() for coder in coders]
    coded = [trial.code(v, name) for trial, v, name in zip(trials, values, names, strict=True)]
    coders[:] = trials
    return coded


def code_columns(
    coders: list[ValueCoder], columns: Sequence[Any], names: Sequence[str], rows: int | None = None
) -> Floats:
    """A column for each signal, as rows. If any value is refused, no coder changes."""
    trials = [coder.copy() for coder in coders]
    for trial, column in zip(trials, columns, strict=True):
        trial.notice_categories(column)
    columns = frames.matched(columns)
    coded = [t.code_many(c, name) for t, c, name in zip(trials, columns, names, strict=True)]
    check_lengths([*map(len, coded), *([] if rows is None else [rows])])
    coders[:] = trials
    return np.column_stack(coded)


def check_lengths(lengths: Sequence[int]) -> None:
    if len(set(lengths)) > 1:
        raise ValueError(f"the sequences must have the same length, not {list(lengths)}")
