"""The running estimates of an analysis, for a file and for the plot."""

from __future__ import annotations

import csv
import json
from typing import IO

from streamdi.monitor import Point

MAX_PLOTTED = 1200


class Estimates:
    """Writes a point every `every` rows, if given a file; keeps a point every `stride` rows,
    and half as many whenever it has `most`."""

    def __init__(
        self,
        file: IO[str] | None = None,
        as_json: bool = False,
        every: int = 1,
        *,
        stride: int = 1,
        most: int = MAX_PLOTTED,
    ) -> None:
        self.points: list[Point] = []
        self._file, self._every, self._last = file, every, -1
        self._stride, self._most = stride, most
        self._csv = csv.writer(file) if file and not as_json else None
        if self._csv:
            self._csv.writerow(Point._fields)

    def take(self, point: Point, final: bool = False) -> int:
        """Returns after how many rows the next point is wanted."""
        rows = point.sample + 1
        to_write = self._file and (final or rows % self._every == 0) and point.sample > self._last
        to_keep = final or rows % self._stride == 0
        if to_write:
            self._write(point)
        if to_keep:
            if self.points and self.points[-1].sample == point.sample:
                self.points.pop()
            self.points.append(point)
            if len(self.points) == self._most and not final:
                self.points, self._stride = self.points[1::2], 2 * self._stride
        steps = [self._stride, self._every] if self._file else [self._stride]
        return min(step - rows % step for step in steps)

    def _write(self, point: Point) -> None:
        self._last = point.sample
        if self._csv:
            self._csv.writerow(point)
        elif self._file:
            self._file.write(json.dumps(point._asdict()) + "\n")
