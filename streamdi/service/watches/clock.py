"""One signal's clock, as the arrival of its readings shows it.

A reading's offset is its time less its arrival. Travel only lowers that, so the highest of a
block of readings is nearest to the truth. A backlog has low offsets too, but they climb, since old
readings come faster than they were made. So an offset counts only once it holds for some blocks.
"""

from __future__ import annotations

import math
from operator import attrgetter

import msgspec

BLOCK_READINGS, BLOCK_SECONDS = 3, 0.5
STEADY_BLOCKS = 3
"""Two blocks agree by chance too often while a backlog comes in bursts."""
STEADY_PACE, STEADY_SECONDS = 0.1, 30.0
"""An offset holds if it moves by less than this share of the time that passed, and this in all."""
JUMP_SPACINGS, JUMP_SECONDS = 10, 30.0
"""A time that is off by more than both is not explained by jitter or by a small correction."""
STANDING_CHANGES, STANDING_SECONDS = 8, 120.0
"""Some devices give the time in whole minutes."""

_KEPT_BLOCKS = 8
_DAY = 86_400.0
_offset_of = attrgetter("offset")


class Block(msgspec.Struct, array_like=True, gc=False):
    began: float
    turn: int
    offset: float
    last_time: float


class Clock(msgspec.Struct, array_like=True):
    offset: float | None = None
    """The last that held, by the signal's own times."""
    lowest: float = 0.0
    """The least that it may be, given how its blocks varied."""
    steady_since: int = 0
    steady_until: int = 0
    """Counted in the monitor's readings, since this host's own clock may be set."""
    correction: float = 0.0
    """Taken off each time, to undo a jump."""
    newest: float = -math.inf
    """The latest time that was believed."""
    spacing: float = 0.0
    rough_offset: float | None = None
    """Of the last two readings that agreed to within a day, steady or not."""
    set_aside: int = 0
    doubted_blocks: int = 0
    last_time: float = math.nan
    last_offset: float = math.nan
    moved_at: float = 0.0
    changes_since_moving: int = 0
    block_began: float = 0.0
    block_turn: int = 0
    block_readings: int = 0
    block_offset: float = -math.inf
    blocks: list[Block] = []
    """The last ones that agree."""
    run_turn: int = 0

    @property
    def jump(self) -> float:
        """The least that counts as one."""
        return max(JUMP_SECONDS, JUMP_SPACINGS * self.spacing)

    def stands_still(self, arrival: float) -> bool:
        waited = arrival - self.moved_at
        return self.changes_since_moving >= STANDING_CHANGES and waited > STANDING_SECONDS

    def measure(self, time: float, arrival: float, turn: int, value_changed: bool) -> bool:
        """True if this reading closed a block, and `blocks` now shows a steady offset."""
        offset, is_steady = time - arrival, False
        if time == self.last_time:
            self.changes_since_moving += value_changed
        else:
            # Only on a tick, so that a clock which gives whole seconds is read at its best.
            is_long = abs(arrival - self.block_began) >= BLOCK_SECONDS
            if is_long and self.block_readings >= BLOCK_READINGS:
                is_steady = self._close_block()
            self.last_time, self.moved_at, self.changes_since_moving = time, arrival, 0
        if abs(offset - self.last_offset) < _DAY:
            self.rough_offset = offset
        if not self.block_readings:
            self.block_began, self.block_turn = arrival, turn
        self.last_offset, self.block_readings = offset, self.block_readings + 1
        if offset > self.block_offset:
            self.block_offset = offset
        return is_steady

    def _close_block(self) -> bool:
        block = Block(self.block_began, self.block_turn, self.block_offset, self.last_time)
        if blocks := self.blocks:
            moved, passed = abs(block.offset - blocks[-1].offset), block.began - blocks[-1].began
            if moved > STEADY_SECONDS or moved > STEADY_PACE * abs(passed):
                blocks.clear()
        if len(blocks) == 1:  # the first may have begun before a change
            self.run_turn = block.turn
        del blocks[: 1 - _KEPT_BLOCKS]
        blocks.append(block)
        self.block_readings, self.block_offset = 0, -math.inf
        self.doubted_blocks += self.doubted_blocks > 0
        return len(blocks) >= STEADY_BLOCKS

    def adopt(self) -> float:
        """Believe the offset that has just held. Returns the jump that led to it, or 0."""
        before, last = self.offset, self.blocks[-1]
        offsets = sorted(map(_offset_of, self.blocks))
        self.offset, self.lowest = offsets[-1], offsets[0]
        self.steady_since, self.steady_until = self.run_turn, last.turn
        is_cut_off = last.last_time != self.newest and abs(last.last_time - self.newest) > self.jump
        if not is_cut_off or (before is not None and abs(self.offset - before) <= self.jump):
            return 0.0
        self.newest, self.doubted_blocks = last.last_time, 0
        return 0.0 if before is None else self.offset - before

    def believes(self, time: float, arrival: float) -> bool:
        """False for a time that has leapt ahead of both the last one and the arrival."""
        apart = time - self.newest
        if apart > JUMP_SECONDS and self.offset is not None:
            has_leapt = min(apart, time - arrival - self.offset) > self.jump
            if has_leapt and self.doubted_blocks <= _KEPT_BLOCKS:
                self.set_aside += 1
                self.doubted_blocks = self.doubted_blocks or 1
                return False
            if has_leapt:  # it neither came back nor settled: a replay, perhaps
                self.offset = None
        if apart > 0:
            if apart < math.inf:
                usual = self.spacing or apart
                self.spacing = usual + 0.1 * (apart - usual if apart < 10 * usual else 9 * usual)
            self.newest, self.doubted_blocks = time, 0
        return True
