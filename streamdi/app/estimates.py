"""The running estimates of an analysis, for a file and for the plot."""

from __future__ import annotations

import csv
import json
from typing import IO, NamedTuple

from streamdi.monitor.engine import Engine

MAX_PLOTTED = 1200


class Point(NamedTuple):
    sample: int
    time: float | None
    verdict: str
    x_to_y_bits: float
    x_to_y_p_value: float
    y_to_x_bits: float
    y_to_x_p_value: float
    same_step_bits: float | None


class Estimates:
    """Writes a point every `every` rows, if given a file; keeps a thinned copy of them."""

    def __init__(self, file: IO[str] | None, as_json: bool, every: int) -> None:
        self.points: list[Point] = []
        self._file, self._every, self._stride, self._last = file, every, 1, -1
        self._csv = csv.writer(file) if file and not as_json else None
        if self._csv:
            self._csv.writerow(Point._fields)

    def tap(self, engine: Engine, final: bool = False) -> int:
        sample = engine.rows - 1
        to_write = self._file and (final or engine.rows % self._every == 0) and sample > self._last
        to_keep = final or engine.rows % self._stride == 0
        found = engine.findings()
        point = Point(
            sample,
            engine.time_of(sample),
            found.verdict,
            found.x_to_y.bits,
            found.x_to_y.p_value,
            found.y_to_x.bits,
            found.y_to_x.p_value,
            found.same_step.bits if found.same_step else None,
        )
        if to_write:
            self._write(point)
        if to_keep:
            self.points.append(point)
            if len(self.points) == MAX_PLOTTED and not final:
                self.points, self._stride = self.points[1::2], 2 * self._stride
        steps = [self._stride, self._every] if self._file else [self._stride]
        return min(step - engine.rows % step for step in steps)

    def _write(self, point: Point) -> None:
        self._last = point.sample
        if self._csv:
            self._csv.writerow(point)
        elif self._file:
            self._file.write(json.dumps(point._asdict()) + "\n")
