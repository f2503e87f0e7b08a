"""A river loop's rows, as the numbers of a record.

The target stands one row late: row t holds y[t-1] and the features of step t. So a feature's
present value is its lag 1, and a mechanism needs no other notion of the present.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Hashable, Mapping
from typing import Any, TypeAlias

import msgspec
import numpy as np

from streamdi._checks import shown
from streamdi._state import State, real
from streamdi.forecast import NEAR_LAGS
from streamdi.learn.features import hashable
from streamdi.prepare import LARGEST_NUMBER, MOST_ROWS, Excerpt, Record, Timeline, ValueCoder

MAX_COLUMNS = 256
MAX_LABELS = 16
"""Of one text feature. Each is a column of 0 and 1, and any further label is 0 in all of them."""
_LONGEST_LABEL = 256
_BATCH = 256  # rows that are added to the record at once
_PLAIN = float, int
_STEPS = Timeline(timed=False, step=1)

Row: TypeAlias = list[float]
Key: TypeAlias = tuple[Hashable, str | None]
"""A feature, and one of its labels or None."""


def _reading(value: Any, name: str, has_labels: bool = False) -> float | str:
    """A number, NaN for missing, or a label."""
    value = value[:_LONGEST_LABEL] if isinstance(value, str) else value
    coder = ValueCoder()
    coder.texts = int(has_labels)
    code = coder.code(value, name)
    return str(value).strip() if code > LARGEST_NUMBER else code


def target_of(y: Any) -> float:
    if isinstance(y, _PLAIN) and -LARGEST_NUMBER < y < LARGEST_NUMBER:
        return float(y)
    if isinstance(number := _reading(y, "the target"), str):
        raise TypeError(f"the target is {shown(y)}: expected a number or None")
    return number


class Columns:
    """`recent` holds at least the last `reach` rows. A missing feature keeps its last value."""

    def __init__(self, reach: int) -> None:
        self._kept = max(reach, NEAR_LAGS)
        self.keys: list[Key] = [("<target>", None)]
        self._numbers: dict[Hashable, int] = {}
        self._labels: dict[Hashable, dict[str, int]] = {}
        self._record = Record(2, MOST_ROWS, _STEPS)
        self.recent: list[Row] = [[math.nan] for _ in range(self._kept)]
        self.rows, self.target = 0, math.nan

    def row(self, x: Mapping[Any, Any]) -> tuple[Row, dict[Key, float]]:
        """The next row, and the values that have no column yet. Nothing changes."""
        row, numbers, new = self.recent[-1].copy(), self._numbers, dict[Key, float]()
        row[0] = self.target
        for name, value in x.items():
            if not (isinstance(value, _PLAIN) and -LARGEST_NUMBER < value < LARGEST_NUMBER):
                labels = self._labels.get(name, {})
                value = _reading(value, f"the feature {shown(name)}", bool(labels))
                if value != value:
                    continue
                for label, column in labels.items():  # "off" is a number, and ends "low" too
                    row[column] = float(label == value)
                if isinstance(value, str):
                    if value not in labels and len(labels) < MAX_LABELS:
                        new[name, value] = 1.0
                    continue
            if name in numbers:
                row[numbers[name]] = float(value)
            else:
                new[name, None] = float(value)
        return row, new

    def widen(self, row: Row, new: Mapping[Key, float]) -> bool:
        """Give columns to these, in the `row` too. False if there was no room for any."""
        # By name, so that the order of a row's keys does not matter.
        keys, room = sorted(new, key=str), MAX_COLUMNS + 1 - len(self.keys)
        if len(keys) > room:
            message = f"only {MAX_COLUMNS} features and labels are kept; later ones are ignored"
            warnings.warn(message, RuntimeWarning, stacklevel=4)
        if not (keys := keys[:room]):
            return False
        before, earlier = self.last().values, [new[key] * (key[1] is None) for key in keys]
        self._name(keys)
        for back, kept in enumerate(reversed(self.recent)):
            kept += earlier if back < self.rows else [math.nan] * len(keys)
        row += [new[key] for key in keys]
        self._record = Record(len(self.keys), MOST_ROWS, _STEPS)
        self._record.rows = self.rows - len(before)
        if self.rows:
            self._add(np.hstack([before, np.tile(earlier, (len(before), 1))]))
        return True

    def _name(self, keys: list[Key]) -> None:
        for column, (name, label) in enumerate(keys, start=len(self.keys)):
            if label is None:
                self._numbers[name] = column
            else:
                self._labels.setdefault(name, {})[label] = column
        self.keys += keys

    def name_of(self, column: int, lag: int) -> str:
        name, label = self.keys[column]
        steps = lag - bool(column)
        return f"{name}{'' if label is None else f'={label}'}[t{f'-{steps}' if steps else ''}]"

    def add(self, row: Row, target: float) -> None:
        self.recent.append(row)
        self.rows, self.target = self.rows + 1, target
        if len(self.recent) >= self._kept + _BATCH:
            self._flush()

    def _add(self, values: Any) -> None:
        values = np.array(values)
        values = np.hstack([values, values]) if len(self.keys) == 1 else values  # a record has two
        self._record.add(values, self._record.rows + np.arange(len(values)))

    def _flush(self) -> None:
        if waiting := self.rows - self._record.rows:
            self._add(self.recent[-waiting:])
            del self.recent[: -self._kept]

    def last(self, rows: int | None = None) -> Excerpt:
        self._flush()
        last = self._record.last(rows)
        return last._replace(values=last.values[:, : len(self.keys)])

    def dump(self) -> State:
        self._flush()
        record = self._record.dump() | {"means": None}
        return {"keys": self.keys[1:], "record": record, "target": self.target}

    def load(self, state: State) -> None:
        keys = msgspec.convert(state["keys"], list[tuple[Any, str | None]])[:MAX_COLUMNS]
        self._name([(hashable(name), label) for name, label in keys])
        self._record = Record(max(len(self.keys), 2), MOST_ROWS, _STEPS)
        self._record.load(state["record"])
        self.rows, target = self._record.rows, state["target"]
        self.target = real(target, -LARGEST_NUMBER, LARGEST_NUMBER) if target == target else target
        self.recent = self.last(self._kept).values.tolist()
        first = [math.nan] * len(self.keys)
        self.recent[:0] = [first.copy() for _ in range(self._kept - len(self.recent))]
