"""A table's time, read from its cells to UTC."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamdi._checks import Floats, shown
from streamdi.prepare import find_zone
from streamdi.tables.names import unit_named
from streamdi.tables.numbers import is_number
from streamdi.tables.table import Table
from streamdi.tables.time.cells import EPOCH, TimeFormat, Zones, numbers_in
from streamdi.tables.time.dates import DAY, NO_YEAR
from streamdi.tables.time.head import offset_text, zone_stated
from streamdi.tables.time.parts import FINER, ClockReader, Parts, calendar_times
from streamdi.tables.time.times import AGE, AMERICAN, SERIAL
from streamdi.tables.time.zones import ZoneClock

NO_HOUR = "%M:%S.%f"
"""How spreadsheets save a time that has a fraction of a second."""
_MOST_ZONES = 1024
_KINDS = {
    EPOCH: "epoch times", SERIAL: "spreadsheet days", "s": "seconds", "ms": "milliseconds",
    "us": "microseconds", "ns": "nanoseconds", "min": "minutes", "h": "hours", "d": "days",
    "w": "weeks", "mo": "months", "y": "years", AGE: "ages",
}  # fmt: skip


class Moments(NamedTuple):
    times: Floats
    """Seconds since the epoch; NaN where unreadable."""
    offsets: Floats
    """How far the wall clock was ahead of UTC."""


@dataclass
class TimeColumn:
    """Reads the rows in the file's order, once."""

    parts: Parts
    format: TimeFormat
    """Of the "date" part; with `joined`, of all the parts with spaces between."""
    clock: ClockReader | None = None
    joined: bool = False
    intervals: tuple[float, float] = (0, 0)
    """Of an hour: the first one's number, and the length of each."""
    header_zone: str = ""
    told_zone: tzinfo | None = None
    newest_first: bool = False
    wraps_after: float = 0
    """A day for a clock with no date; a year for a date with no year."""
    is_count: bool = False
    start: float | None = None
    """Of a count, if the file gives it."""
    late: float = 0
    """How long after another file's it is."""
    notes: list[str] = field(init=False, default_factory=list)
    unknown_zones: set[str] = field(init=False, default_factory=set)
    _clocks: dict[str, ZoneClock | None] = field(init=False, default_factory=dict)
    _last_date: Any = field(init=False, default="")
    _turns: int = field(init=False, default=0)
    _last_wall: float = field(init=False, default=np.nan)

    @property
    def columns(self) -> list[int]:
        return list(self.parts.values())

    @property
    def is_dated(self) -> bool:
        """Whether the times are on the calendar, rather than counted from some start."""
        return not (self.wraps_after or self.is_count)

    @property
    def kind(self) -> str | None:
        if self.wraps_after:
            return "a clock with no date" if self.wraps_after <= DAY else "dates with no year"
        return _KINDS.get(self.format.name or "", self.format.name)

    @property
    def zone(self) -> str | None:
        """Of the rows so far; None if any had none."""
        zones = dict.fromkeys(str(clock.zone) for clock in self._clocks.values() if clock)
        return " and ".join(list(zones)[:4]) if zones and all(self._clocks.values()) else None

    @property
    def has_some_zone(self) -> bool:
        return any(self._clocks.values())

    @property
    def written_zones(self) -> set[str]:
        return {written or self.header_zone for written in self._clocks}

    def head_walls(self, table: Table) -> Floats:
        return replace(self)._walls(self._head(table))[0]

    def knows_its_zone(self, table: Table) -> bool:
        zones = replace(self)._walls(self._head(table))[1]
        return any(map(find_zone, [self.header_zone, *([zones] if type(zones) is str else zones)]))

    def check_asides(self, table: Table, has_format: bool) -> None:
        """After the last row: a zone or a unit that was stated among the rows must be the same."""
        zone = zone_stated([row for row in table.asides if row not in table.preamble])
        is_open = "" in self._clocks and not (self.told_zone or self.is_count)
        if is_open and find_zone(zone) not in (None, find_zone(self.header_zone or "UTC")):
            raise ValueError(
                f"a line among or below its rows names the zone {shown(zone)}, which its head "
                "does not: split the file there, or give one zone for all with --timezone"
            )
        for row in table.asides if self.is_count and not has_format else ():
            is_of_units = len(row) == len(table.names) and not any(map(is_number, row))
            cell = row[self.columns[0]] if is_of_units else ""
            if " " not in cell and unit_named(cell) not in (None, self.format.name):
                raise ValueError(
                    f"a row among the others gives the time's unit as {shown(cell)}, which its "
                    "head does not: split the file there, or give one for all with --time-format"
                )

    def _head(self, table: Table) -> list[list[str]]:
        return [[row[column] for row in table.head] for column in self.columns]

    def _walls(self, columns: Sequence[Sequence[Any]]) -> tuple[Floats, Zones]:
        cells = dict(zip(self.parts, columns, strict=True))
        zone_cells = cells.pop("zone", None)
        zones: Zones = ""
        if self.joined:
            rows = zip(*cells.values(), strict=True)
            walls, zones = self.format.read([" ".join(str(c).strip() for c in row) for row in rows])
        else:
            if "date" in cells:
                walls, zones = self._dates(cells["date"])
            else:
                walls = calendar_times(cells)
            if self.clock:
                clock, clock_zones = self.clock(cells["clock"])
                if "meridiem" in cells:
                    late = [str(cell).strip().upper() == "PM" for cell in cells["meridiem"]]
                    clock = clock % (DAY / 2) + DAY / 2 * np.array(late)
                walls, zones = walls + clock, clock_zones or zones
            for part in FINER.keys() & cells.keys():
                walls = walls + FINER[part] * numbers_in(cells[part])
            if "interval" in cells:
                first, length = self.intervals
                walls = walls + length * (numbers_in(cells["interval"]) - first)
        if zone_cells is not None and not zones:
            spelled = {cell: offset_text(cell) for cell in set(zone_cells)}
            zones = [spelled[cell] for cell in zone_cells]
        return walls, zones

    def _dates(self, cells: Sequence[Any]) -> tuple[Floats, Zones]:
        if not self.clock:
            return self.format.read(cells)
        # Some tables write the date only on a day's first row.
        places = dict[Any, int]()
        rows = []
        for cell in cells:
            self._last_date = cell or self._last_date
            rows.append(places.setdefault(self._last_date, len(places)))
        walls, zones = self.format.read(list(places))
        return walls[rows], zones if isinstance(zones, str) else [zones[row] for row in rows]

    def _unwrapped(self, walls: Floats) -> Floats:
        known = np.isfinite(walls)
        if known.any():
            period, ahead = self.wraps_after, -1 if self.newest_first else 1
            steps = ahead * np.diff(walls[known], prepend=self._last_wall)
            counts = self._turns + ahead * np.cumsum(steps < -period / 2)
            self._turns, self._last_wall = counts[-1], walls[known][-1]
            walls[known] += period * counts
        return walls

    def _zone_clock(self, written: str) -> ZoneClock | None:
        if written not in self._clocks:
            name = written or self.header_zone
            zone = (
                find_zone(written) or (None if self.is_count else self.told_zone) or find_zone(name)
            )
            if name and zone is None:
                self.unknown_zones.add(name)  # whether that matters shows only at the end
                zone = find_zone(AMERICAN.get(name, ""))
            if len(self._clocks) == _MOST_ZONES:
                raise ValueError(f"its times are in over {_MOST_ZONES:,} different zones")
            self._clocks[written] = ZoneClock(zone, self.newest_first) if zone else None
        return self._clocks[written]

    def read(self, columns: Sequence[Sequence[Any]], series: NDArray[np.int64] | None) -> Moments:
        """`series` numbers each row's signal, where the rows have one each."""
        walls, zones = self._walls(columns)
        walls = self._unwrapped(walls) if self.wraps_after else walls
        offsets, known = np.zeros(len(walls)), ~np.isnan(walls)
        written = np.array(zones, object)
        for name in [zones] if isinstance(zones, str) else dict.fromkeys(zones):
            rows = known if isinstance(zones, str) else known & (written == name)
            if rows.any() and (clock := self._zone_clock(name)):
                offsets[rows] = clock.offsets(walls[rows], None if series is None else series[rows])
        return Moments(walls - offsets + self.late, offsets)


def wrap_of(time: TimeColumn, walls: Floats, first_cell: str) -> float:
    """How soon the times start again, if the date or the year is not written."""
    name = time.format.name
    if name and "%" not in name:
        return 0
    if name == NO_HOUR:
        return 3_600
    if walls.min() >= 0 and walls.max() <= DAY and "1970" not in first_cell:
        return DAY
    start, year = (NO_YEAR - 1970) * 365 * DAY, 366 * DAY
    is_written = "year" in time.parts or str(NO_YEAR)[2:] in first_cell
    return year if start <= walls.min() and walls.max() <= start + year and not is_written else 0
