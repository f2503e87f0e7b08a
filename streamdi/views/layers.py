"""Placing boxes in layers, with a route and a label's room for each link (Sugiyama's method)."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Pair = tuple[float, float]
Points = NDArray[np.float64]

# Lengths are in points.
HEAD = 8.0
"""Links run straight for this long at a box, so that none passes under another's arrowhead."""
_LAYER_GAP, _BOX_GAP, _LINE_GAP, _PORT_GAP = 16.0, 14.0, 6.0, 11.0
_STEEPEST = 4.0  # the gap between layers widens until no link climbs faster than this
_SWEEPS = 12
_STRAIGHTNESS = 4.0  # how much harder a long link pulls on its own bends than on a box


class Join(NamedTuple):
    start: int
    end: int
    directed: bool
    label: Pair
    """Its label's width and height."""


class Placed(NamedTuple):
    size: Pair
    boxes: dict[int, Points]
    """The centre, then the width and height."""
    routes: list[Points]
    """From start to end: a point, then three more for each cubic Bézier curve."""
    labels: list[Points]


@dataclass(eq=False)
class _Cell:
    """A box, or a place where a link crosses a layer. Boxes are in the even layers."""

    layer: int
    length: float = 0.0
    breadth: float = 0.0
    is_box: bool = False
    across: float = 0.0
    near: list[_Cell] = field(default_factory=list)


def _causes_first(arrows: Iterable[tuple[int, int]]) -> list[int]:
    """An order that few arrows run against (Eades, Lin and Smyth, 1993)."""
    left = set(arrows)
    waiting = sorted({end for arrow in left for end in arrow})
    first: list[int] = []
    last: list[int] = []
    while waiting:
        leaving, entering = Counter(a for a, _ in left), Counter(b for _, b in left)
        _, box = min(
            ((leaving[n] > 0, entering[n] > 0, entering[n] - leaving[n]), n) for n in waiting
        )
        (first if leaving[box] else last).append(box)
        waiting.remove(box)
        left = {arrow for arrow in left if box not in arrow}
    return first + last[::-1]


def _ranks(joins: Sequence[Join]) -> dict[int, int]:
    arrows = [(join.start, join.end) for join in joins if join.directed]
    order = _causes_first(arrows)
    forward = [sorted(arrow, key=order.index) for arrow in arrows]
    before = {box: [a for a, b in forward if b == box] for box in order}
    after = {box: [b for a, b in forward if a == box] for box in order}
    ranks = {} if order else {joins[0].start: 0}
    for box in order:
        ranks[box] = max((ranks[other] + 1 for other in before[box]), default=0)
    for box in reversed(order):
        if len(after[box]) > len(before[box]):
            ranks[box] = min(ranks[other] for other in after[box]) - 1
    # A box with no arrow goes beside a partner.
    while loose := [j[:2] for j in joins if (j.start in ranks) != (j.end in ranks)]:
        known, new = sorted(loose[0], key=lambda box: box not in ranks)
        ranks[new] = ranks[known] + (-1 if ranks[known] == max(ranks.values()) > 1 else 1)
    return ranks


def _crossings(layers: Sequence[list[_Cell]]) -> int:
    total = 0
    for layer in layers:
        lines = np.array([(c.across, n.across) for c in layer for n in c.near if n.layer > c.layer])
        if len(lines):
            total += int(((lines[:, :1] < lines[:, 0]) & (lines[:, 1:] > lines[:, 1])).sum())
    return total


def _untangle(layers: list[list[_Cell]]) -> None:
    """Sorts each layer by where its neighbours are, to and fro, and keeps the best order."""

    def number(layer: list[_Cell]) -> None:
        for place, cell in enumerate(layer):
            cell.across = (place + 0.5) / len(layer)

    for layer in layers:
        number(layer)
    tried = []
    for side in (-1, 1) * (_SWEEPS // 2):
        for layer in layers[::-side]:
            for cell in layer:
                seen = [n for n in cell.near if n.layer == cell.layer + side] or cell.near
                cell.across = sum(other.across for other in seen) / len(seen)
            layer.sort(key=lambda cell: cell.across)
            number(layer)
        tried.append((_crossings(layers), [list(layer) for layer in layers]))
    for layer, best in zip(layers, min(tried, key=lambda attempt: attempt[0])[1], strict=True):
        layer[:] = best
        number(layer)


def _apart(a: _Cell, b: _Cell) -> float:
    return (a.breadth + b.breadth) / 2 + (_BOX_GAP if a.is_box or b.is_box else _LINE_GAP)


def _settle(layer: list[_Cell]) -> None:
    """Moves each cell as near to its neighbours as the order and the gaps allow."""
    offsets = list(accumulate((_apart(a, b) for a, b in pairwise(layer)), initial=0.0))
    runs: list[tuple[float, float, int]] = []  # cells that press on each other move as one
    for cell, offset in zip(layer, offsets, strict=True):
        pulls = [1.0 if cell.is_box or n.is_box else _STRAIGHTNESS for n in cell.near]
        total = sum(pull * (n.across - offset) for pull, n in zip(pulls, cell.near, strict=True))
        weight, count = sum(pulls), 1
        while runs and runs[-1][0] / runs[-1][1] > total / weight:
            more = runs.pop()
            total, weight, count = total + more[0], weight + more[1], count + more[2]
        runs.append((total, weight, count))
    shifts = [total / weight for total, weight, count in runs for _ in range(count)]
    for cell, offset, shift in zip(layer, offsets, shifts, strict=True):
        cell.across = offset + shift


def _chain(start: _Cell, end: _Cell) -> list[_Cell]:
    step = 1 if end.layer > start.layer else -1
    between = range(start.layer + step, end.layer, step) or [start.layer + 1]
    chain = [start, *map(_Cell, between), end]
    for a, b in pairwise(chain):
        a.near.append(b)
        b.near.append(a)
    return chain


def _sides(box: _Cell) -> list[list[_Cell]]:
    near = sorted(box.near, key=lambda cell: cell.across)
    return [[cell for cell in near if cell.layer == box.layer + side] for side in (-1, 1)]


def _port(cell: _Cell, towards: _Cell) -> float:
    """Links meet a box side by side, so that their arrowheads stay apart."""
    if not cell.is_box:
        return cell.across
    side = _sides(cell)[towards.layer > cell.layer]
    return cell.across + (side.index(towards) - (len(side) - 1) / 2) * _PORT_GAP


def _straighten(chain: list[_Cell], layers: dict[int, list[_Cell]]) -> None:
    """Lines up each run of a link's bends that has a free lane, with a box's port if it can."""
    runs: list[tuple[float, float, list[_Cell]]] = []
    for cell in chain[1:-1]:
        layer = layers[cell.layer]
        at = layer.index(cell)
        low = max((c.across + _apart(c, cell) for c in layer[:at][-1:]), default=-np.inf)
        high = min((c.across - _apart(c, cell) for c in layer[at + 1 :][:1]), default=np.inf)
        if runs and max(low, runs[-1][0]) <= min(high, runs[-1][1]):
            last = runs.pop()
            runs.append((max(low, last[0]), min(high, last[1]), [*last[2], cell]))
        else:
            runs.append((low, high, [cell]))
    for low, high, cells in runs:
        middle = cells[len(cells) // 2].across
        ends = (chain[-1], chain[-2]), (chain[0], chain[1])
        ports = [_port(box, cell) for box, cell in ends if cell in cells]
        lane = next((port for port in ports if low <= port <= high), min(max(middle, low), high))
        for cell in cells:
            cell.across = lane


def _route(chain: list[_Cell], spans: dict[int, Pair]) -> Points:
    def straight(to: Pair) -> list[Pair]:
        return [points[-1], to, to]

    def face(box: _Cell, towards: _Cell) -> Pair:
        side = towards.layer - box.layer
        return (sum(spans[box.layer]) + side * box.length) / 2, _port(box, towards)

    points = [face(chain[0], chain[1])]
    if chain[0].layer == chain[-1].layer:
        # An arc in the gap beside the layer. Longer ones swing wider, so that they stay apart.
        leave, reach = spans[chain[0].layer][1], spans[chain[1].layer][0]
        here, there = _port(chain[0], chain[1]), _port(chain[-1], chain[1])
        swing = leave + (reach - leave) * abs(there - here) / (abs(there - here) + reach - leave)
        points += straight((leave, here))
        points += [(swing, here), (swing, there), (leave, there)]
    else:
        for a, b in pairwise(chain):
            onward = b.layer > a.layer
            leave, reach = spans[a.layer][onward], spans[b.layer][not onward]
            here, there, middle = _port(a, b), _port(b, a), (leave + reach) / 2
            points += straight((leave, here))
            points += [(middle, here), (middle, there), (reach, there)]
    return np.array(points + straight(face(chain[-1], chain[-2])))


def place(sizes: Sequence[Pair], joins: Sequence[Join], downwards: bool) -> Placed:
    """Lays out the boxes that `joins` connect into one piece, rightwards or downwards."""

    def turned(a: float, b: float) -> Pair:
        return (b, a) if downwards else (a, b)

    boxes = {n: _Cell(2 * rank, *turned(*sizes[n]), True) for n, rank in _ranks(joins).items()}
    chains = [_chain(boxes[join.start], boxes[join.end]) for join in joins]
    for box in boxes.values():
        box.breadth = max(box.breadth, _PORT_GAP * max(map(len, _sides(box))) + 4)
    by_layer: dict[int, list[_Cell]] = defaultdict(list)
    for cell in dict.fromkeys(cell for chain in chains for cell in chain):
        by_layer[cell.layer].append(cell)
    labels = []
    for chain, join in zip(chains, joins, strict=True):
        # Of the layers between boxes that a link crosses, the emptiest takes its label.
        _, _, cell = min(
            (sum(other.breadth + _LINE_GAP for other in by_layer[cell.layer]), index, cell)
            for index, cell in enumerate(chain[1::2])
        )
        cell.length, cell.breadth = turned(*join.label)
        labels.append(cell)
    layers = [by_layer[number] for number in sorted(by_layer)]
    _untangle(layers)
    for way in (1, -1) * _SWEEPS:
        for layer in layers[::way]:
            _settle(layer)
    for chain in 2 * chains:  # twice, since one that moves may free a lane for another
        _straighten(chain, by_layer)

    cells = [cell for layer in layers for cell in layer]
    top = min(cell.across - cell.breadth / 2 for cell in cells)
    for cell in cells:
        cell.across -= top
    spans, end = {}, 0.0
    for layer in layers:
        climbs = [abs(c.across - n.across) for c in layer for n in c.near if n.layer < c.layer]
        start = end + max(_LAYER_GAP, max(climbs) / _STEEPEST) if climbs else end
        end = start + max(cell.length + 2 * HEAD * cell.is_box for cell in layer)
        spans[layer[0].layer] = start, end

    def centre(cell: _Cell) -> Points:
        return np.array(turned(sum(spans[cell.layer]) / 2, cell.across))

    breadth = max(cell.across + cell.breadth / 2 for cell in cells)
    return Placed(
        turned(end, breadth),
        {n: np.array([centre(b), turned(b.length, b.breadth)]) for n, b in boxes.items()},
        [_route(chain, spans)[:, :: -1 if downwards else 1] for chain in chains],
        [centre(cell) for cell in labels],
    )
