"""A mechanism is one signal's forecast, from its own past, its rhythms and its sources."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from streamdi._checks import Floats
from streamdi._state import State, count, fill, real
from streamdi.forecast._forecaster import GATE, SENTRY, TRAIL_ROWS, Forecaster, frozen_rows, run
from streamdi.forecast.channels import Channel, checked_channel
from streamdi.forecast.layout import Layout, terms_of
from streamdi.forecast.regression import regress, unit_ratio
from streamdi.forecast.sums import ROWS
from streamdi.forecast.traces import unit_and_record
from streamdi.prepare import Excerpt
from streamdi.rhythm import MOST_PHASES, Rhythm, Schedule, taken_off

WINDOW_BLOCKS = 4
REGIME_MEMORY = 8192
"""Without a window, the forecasts follow about this many rows, and the evidence all of them."""
LEAST_ROWS = 32
"""Until a regime has this many, the coefficients of the last one are better."""


class Specification(NamedTuple):
    """All that is fixed in a mechanism. To change it, start another and replay the record."""

    reach: int
    target: Channel
    sources: tuple[Channel, ...]
    given: tuple[Channel, ...] = ()
    cycles: tuple[Rhythm, ...] = ()
    schedules: tuple[Rhythm, ...] = ()
    """Those that are taken off every channel."""

    @property
    def channels(self) -> tuple[Channel, ...]:
        return self.target, *self.sources, *self.given

    @property
    def memory(self) -> int:
        """How many earlier rows its channels read."""
        return max(channel.behind + len(channel.filter) for channel in self.channels)

    def channelled(self, rows: Excerpt) -> Excerpt:
        return rows._replace(values=np.column_stack([c.of(rows.values) for c in self.channels]))


def loaded_specification(saved: object, signals: int) -> Specification:
    found = msgspec.convert(saved, Specification)
    count(found.reach, TRAIL_ROWS // 2, 1)
    for channel in found.channels:
        checked_channel(channel, signals)
    for rhythms, longest in (found.cycles, 1e18), (found.schedules, MOST_PHASES):
        for rhythm in rhythms:
            real(rhythm.period, 1, longest)
            np.busdaycalendar(rhythm.weekdays)
    return found


class Mechanism:
    """Rows are numbered from `first_row`. `kept_misses` says how many `misses` can give.

    Sums are kept twice: over the window (or all rows), and over the regime, which is the rows since
    the last drift. Nothing is refitted except in `refit`, so the caller fixes when.
    """

    def __init__(
        self, specification: Specification, window: int | None, first_row: int, kept_misses: int
    ) -> None:
        self.specification, self._window = specification, window
        reach, _, sources, given, cycles, _ = specification
        self.layout = Layout(reach, tuple(source.behind for source in sources), len(given), cycles)
        self.terms = terms_of(self.layout)
        self.block_rows = window // WINDOW_BLOCKS if window else math.inf
        self.forecaster = Forecaster(self.layout, kept_misses)
        self.forecaster.rows = self.regime_start = self.first_row = self._settled_at = first_row
        self._arrays = dict(self.forecaster.arrays)
        self._misses = self._arrays.pop("misses")
        self.gates = self._arrays["gates"].view(GATE)[:, 0]
        self.sentry = self._arrays["sentry"].view(SENTRY)[0]
        self.coefficients, self.recent_products = self._arrays["informed"], self._arrays["recent"]
        self._kept = np.zeros((1 + (WINDOW_BLOCKS if window else 1), len(self._arrays["sums"])))
        self._schedules: list[Schedule] = []

    def inputs(self, rows: Excerpt) -> Floats:
        """[row, channel and then position]"""
        channels = self.specification.channels
        inputs = np.empty((len(rows.positions), len(channels) + 1))
        for place, channel in enumerate(channels):
            inputs[:, place] = channel.of(rows.values)
        inputs[:, -1] = rows.positions
        for schedule in self._schedules:
            inputs[:, :-1] -= schedule.at(rows)
        return inputs

    def prime(self, rows: Excerpt, start: int, opening: int) -> Floats:
        """Before any row: take the schedules from these, and units and first coefficients from the
        `opening` ones after `start`. Returns the inputs from `start` on."""
        _, self._schedules = taken_off(
            self.specification.channelled(rows), self.specification.schedules
        )
        inputs = self.inputs(rows)[start:]
        # Channels that differ only in their delay share a unit, so that their parts add up.
        undelayed = [channel._replace(behind=0) for channel in self.specification.channels]
        for gate, channel in zip(self.gates, undelayed, strict=True):
            values = inputs[: opening + self.specification.memory, undelayed.index(channel)]
            gate["unit"], gate["record"] = unit_and_record(values)
        for state, cycle in zip(self._arrays["cycles"], self.layout.cycles, strict=False):
            # The loop that keeps a cycle in phase remembers 16 turns, or more of a short one.
            memory = 16 * max(cycle.period, 128) * cycle.is_tracked
            state[:] = 1 / cycle.period, 0, min(len(inputs), memory), memory
        self.forecaster.position = inputs[0, -1]
        trial = Forecaster(self.layout, 1)
        trial.position = self.forecaster.position
        for name in "gates", "cycles":
            trial.arrays[name][...] = self._arrays[name]
        run([trial], [inputs[:opening]])
        if trial.arrays["sums"][ROWS] >= LEAST_ROWS:
            own = regress(trial.arrays["sums"], self.terms).coefficients
            self._arrays["own"][:] = self.coefficients[:] = own
        return inputs

    @property
    def rows(self) -> int:
        return self.forecaster.rows

    @property
    def cycles_as_tracked(self) -> tuple[Rhythm, ...]:
        frequencies = self._arrays["cycles"][:, 0].tolist()
        return tuple(
            cycle._replace(period=1 / max(abs(frequency), 1e-12)) if cycle.is_tracked else cycle
            for cycle, frequency in zip(self.layout.cycles, frequencies, strict=False)
        )

    @property
    def block_end(self) -> float:
        """`settle` must be called at this row."""
        return (self.rows // self.block_rows + 1) * self.block_rows

    def settle(self) -> None:
        """Add the latest rows to the kept sums, and let the oldest leave."""
        kept, rows, pending = self._kept, self.rows, self._arrays["sums"]
        kept[0] *= math.exp((self._settled_at - rows) / (self._window or REGIME_MEMORY))
        kept[0] += pending
        kept[1 + int(self._settled_at // self.block_rows) % WINDOW_BLOCKS] += pending
        if rows % self.block_rows == 0 and rows > self._settled_at:
            kept[1 + int(rows // self.block_rows) % WINDOW_BLOCKS] = 0
        pending.fill(0)
        self._settled_at = rows
        self.forecaster.recentre(kept)

    def start_regime(self) -> None:
        self.settle()
        self._kept[0], self.regime_start = 0, self.rows

    @property
    def oldest_row(self) -> int:
        return max(self.first_row, self.rows - (self._window or self.rows))

    @property
    def spans_a_drift(self) -> bool:
        """Whether the window holds rows from before the regime."""
        return self.regime_start > self.oldest_row

    def window_sums(self) -> Floats:
        total: Floats = self._kept[1] + self._arrays["sums"]
        for kept in range(2, len(self._kept)):
            total += self._kept[kept]
        return total

    def regime_sums(self) -> Floats:
        total: Floats = self._kept[0] + self._arrays["sums"]
        return total

    def refit(self, present: bool, past: bool, inflation: float) -> None:
        """Straight after `settle`. The informed forecast uses the sources' `present` and `past`."""
        if self._kept[0, ROWS] >= LEAST_ROWS:
            own = informed = regress(self._kept[0], self.terms).coefficients
            if present or past:
                informed = regress(self._kept[0], self.terms, present, past, inflation).coefficients
            self._arrays["own"][:], self.coefficients[:] = own, informed

    def unit_ratio(self, source: int = 1) -> float | None:
        """None unless both channels are in their signals' own units."""
        ends = self.specification.target, self.specification.channels[source]
        is_plain = not any(channel.curve or channel.filter for channel in ends)
        return unit_ratio(self.gates[0]["unit"], self.gates[source]["unit"]) if is_plain else None

    def blocks(self, source: int = 1) -> dict[int, int]:
        """The inputs that differ from this one only in how far they stand behind, and how far."""
        alike = self.specification.channels[source]._replace(behind=0)
        sources = enumerate(self.specification.sources, start=1)
        return {n: channel.behind for n, channel in sources if channel._replace(behind=0) == alike}

    @property
    def sources(self) -> list[dict[int, int]]:
        """Each source's blocks."""
        every = (self.blocks(n) for n in range(1, len(self.specification.sources) + 1))
        return list({min(blocks): blocks for blocks in every}.values())

    def frozen_rows(self) -> list[int]:
        """For each channel, for how many readings it has been frozen; 0 if it is not."""
        return frozen_rows(self._arrays["gates"])

    def trail(self, rows: int = TRAIL_ROWS) -> Floats:
        """The latest surprises (weighted), misses, target's changes and each source's changes."""
        first = max(self.rows - min(rows, TRAIL_ROWS), self.first_row)
        trail: Floats = self._arrays["trail"].take(np.arange(first, self.rows), 0, mode="wrap")
        return trail.T.astype(float)

    def misses(self, rows: int) -> Floats:
        """Weighted, and 0 where nothing was forecast."""
        return self._misses.take(np.arange(self.rows - rows, self.rows), mode="wrap").astype(float)

    def dump(self) -> State:
        rows = self.rows, self.first_row, self.regime_start, self._settled_at
        return {
            "specification": self.specification,
            "arrays": self._arrays,
            "misses": self.misses(min(self.rows - self.first_row, len(self._misses))).astype("f4"),
            "kept": self._kept,
            "schedules": [schedule.means for schedule in self._schedules],
            "position": self.forecaster.position,
            "rows": [*rows, self.forecaster.review_at],
        }

    def load(self, state: State) -> None:
        for name, array in self._arrays.items():
            fill(array, state["arrays"][name], allow_nan=name in ("gates", "trail"))
        if not (self.gates["unit"] > 0).all():
            raise ValueError("a unit is not positive")
        fill(self._kept, state["kept"])
        for rhythm, means in zip(self.specification.schedules, state["schedules"], strict=True):
            self._schedules.append(
                Schedule(rhythm, np.empty((round(rhythm.period), len(self.gates))))
            )
            fill(self._schedules[-1].means, means, -1e155, 1e155)
        self.forecaster.position = real(state["position"], -1e18, 1e18)
        rows, *earlier, review_at = state["rows"]
        self.forecaster.rows, self.forecaster.review_at = count(rows), count(review_at)
        self.first_row, self.regime_start, self._settled_at = (count(n, rows) for n in earlier)
        fill(misses := np.empty(min(len(state["misses"]), rows), "f4"), state["misses"])
        self._misses.put(np.arange(rows - len(misses), rows), misses, mode="wrap")


def run_together(mechanisms: Sequence[Mechanism], inputs: Sequence[Floats]) -> int:
    """One mechanism, or two that are each other's first source. Returns how many rows were taken:
    fewer than all if an alarm's review is due."""
    return run([mechanism.forecaster for mechanism in mechanisms], inputs)
