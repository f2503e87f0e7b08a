"""Which sources tell something of one target that the others do not."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from streamdi._checks import Floats
from streamdi.forecast import (
    BLOCK,
    CHANGE,
    NEAR_LAGS,
    NOW,
    Channel,
    Design,
    Layout,
    behind_for,
    clearest_lag,
    held,
    lag_profile,
    recorded_sums,
    trace_of,
)
from streamdi.inference.evidence import Evidence, linear_test, negligible
from streamdi.inference.graph.nodes import Node, Screen
from streamdi.inference.leads import Lead
from streamdi.inference.search import WORTH_A_FIT
from streamdi.inference.verdict import DOMINANCE

MAX_PARENTS = 24
"""Parents are taken until there are that many, or too few rows to fit one more."""
_ALL_TRIED = 16  # sources: among more, only those that the screen points to get a regression
_TRIED_AT_ONCE = 3

Parents: TypeAlias = dict[int, tuple[Channel, ...]]


class Candidate(NamedTuple):
    """What one source tells of the target, given the other parents."""

    linear: Evidence
    sums: Floats
    behind: int
    """How far the source's block stands behind, in `linear` and `sums`."""
    curved: Lead
    reach: int
    channels: tuple[Channel, ...]
    """What others must be conditioned on, if it is a parent."""

    @property
    def evidence(self) -> float:
        return max(self.linear.past, self.curved.evidence)

    @property
    def bits(self) -> float:
        return max(self.linear.past_bits, self.curved.bits)


class Family:
    """One forecast of a target, and the parents that it is conditioned on."""

    def __init__(self, design: Design, signals: Sequence[Node], screen: Screen, reach: int) -> None:
        self.design, self._signals, self._screen, self._reach = design, signals, screen, reach
        self.test = linear_test(Layout(reach))
        self.parents: Parents = {}
        self.bits: dict[int, float] = {}
        """What each parent tells, given the others."""
        self.left_out: set[int] = set()
        """Sources that passed, but found no room."""
        self._places: dict[Channel, list[int]] = {}

    def _block(self, channel: Channel) -> list[int]:
        if channel not in self._places:
            signal = self._signals[channel.signal]
            is_plain = channel == Channel(channel.signal)
            trace = signal.trace if is_plain else trace_of(held(channel.of(signal.rows.values)))
            self._places[channel] = self.design.add(trace.block)
        return self._places[channel]

    def _columns(self, parents: Iterable[int]) -> list[int]:
        blocks = [self._block(channel) for parent in parents for channel in self.parents[parent]]
        return [place for block in blocks for place in block if place != block[NOW]]

    def surprises(self) -> Floats:
        return self.design.surprises(self.design.own + self._columns(self.parents))

    def weigh(
        self,
        source: int,
        alone: bool = False,
        present: Iterable[int] = (),
        surprises: Floats | None = None,
    ) -> Candidate:
        """Given the other parents, unless `alone`, and the `present` of those signals. `surprises`
        saves working out again what they leave."""
        design, signal = self.design, self._signals[source]
        given = self._columns(p for p in self.parents if p != source and not alone)
        for other in present:
            block = self._block(Channel(other))  # beside three lags, its present is a surprise
            given += [place for place in block[: CHANGE + 3] if place not in given]
        if surprises is None:
            surprises = design.surprises(design.own + given)
        known, channels = design.time[2:] + given, [Channel(source)]

        def on(channel: Channel) -> tuple[Evidence, Floats, int]:
            wanted = [*design.time[:2], *range(BLOCK), *self._block(channel)]
            lagged, rows = np.roll(signal.innovations, channel.behind), design.rows - len(known)
            sums = recorded_sums(design.beyond(known, wanted), surprises, lagged, rows, self._reach)
            found = self.test.weigh(sums)
            # A far block was placed by looking, so it pays for the choice.
            price = math.log2(self._reach) * bool(channel.behind)
            return found._replace(past=found.past - price), sums, channel.behind

        linear = on(channels[0])
        far_lag = clearest_lag(lag_profile(linear[1], self._reach), linear[0].lag or 1, design.rows)
        if far_lag >= NEAR_LAGS and linear[0].past > 0:
            channels.append(Channel(source, behind_for(far_lag)))
            linear = max(linear, on(channels[1]), key=lambda entry: entry[0].past)
        curved = Lead(0, -math.inf)
        hints = self._screen.curves(
            surprises * design.weights, self._reach, slice(source, source + 1)
        )
        if hints.max() > WORTH_A_FIT:
            found = signal.shapes.fit(design, design.own + given, 1 + int(hints.argmax()))
            if found.channel.curve and found.nats > 0:
                channels.append(found.channel)
                evidence = found.nats / math.log(2) - math.log2(NEAR_LAGS) - negligible(design.rows)
                curved = Lead(
                    0, evidence, -0.5 * math.log2(1 - min(found.share, 0.999)), found.lag, "curve"
                )
        return Candidate(*linear, curved, self._reach, tuple(channels))

    def choose(self, needed: Mapping[int, float], exhaustive: bool = True) -> set[int]:
        """Take parents among the sources in `needed`, which holds the evidence that each must show.
        Returns those that show it while no other is known."""
        alone: set[int] | None = None
        done: set[int] = set()
        tries_all = exhaustive and len(needed) <= _ALL_TRIED
        while others := [source for source in needed if source not in done]:
            surprises = self.surprises()
            hints = self._screen.nats(surprises * self.design.weights, self._reach)
            others.sort(key=lambda source: -hints[source])
            likely = [s for s in others[:_TRIED_AT_ONCE] if hints[s] > WORTH_A_FIT]
            listed = others if tries_all else likely
            tried = {s: self.weigh(s, surprises=surprises) for s in listed}
            passed = [source for source in tried if tried[source].evidence > needed[source]]
            if alone is None:
                clear = [s for s in others if s not in tried and hints[s] > 2 * needed[s]]
                alone = {*clear, *passed}
            if not passed:
                break
            passed.sort(key=lambda source: -tried[source].bits)
            for source in passed[:_TRIED_AT_ONCE]:
                # One that is far weaker than the first is likely its echo, and can wait a round.
                if DOMINANCE * tried[source].bits >= tried[passed[0]].bits:
                    self._take(source, tried[source], needed)
                    done.add(source)
        self._thin(needed)
        return alone or set()

    def _take(self, source: int, tried: Candidate, needed: Mapping[int, float]) -> None:
        if not self._has_room() and not self.left_out:
            self._thin(needed)
        if self._has_room():
            self.parents[source], self.bits[source] = tried.channels, tried.bits
        else:
            self.left_out.add(source)

    def _has_room(self) -> bool:
        columns = len(self.design.own) + len(self._columns(self.parents)) + BLOCK
        has_rows = not self.parents or self.design.has_rows_for(columns)
        return has_rows and len(self.parents) < MAX_PARENTS

    def _thin(self, needed: Mapping[int, float]) -> None:
        """Drop the parents that the others explain, weakest first."""
        doubtful = list(self.parents) * (len(self.parents) > 1)
        while doubtful:
            tried = {source: self.weigh(source) for source in doubtful}
            self.bits |= {source: tried[source].bits for source in doubtful}
            margins = {source: tried[source].evidence - needed[source] for source in doubtful}
            doubtful = sorted((s for s in doubtful if margins[s] <= 0), key=margins.__getitem__)
            if doubtful:
                del self.parents[doubtful[0]], self.bits[doubtful.pop(0)]
