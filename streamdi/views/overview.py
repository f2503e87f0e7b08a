"""The dashboard's diagram: a graph's links, or those of all the pairs that share a key."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import takewhile
from typing import Any

import msgspec

from streamdi.views.diagram import Diagram, diagram, graph_ties, pair_ties
from streamdi.views.live import Record, Watch


def _short_names(selectors: Sequence[str]) -> dict[str, str]:
    """Without the levels that all their topics share. A pair's own labels would not do: two
    pairs may have one label for different signals, or different labels for one."""
    levels = [text.split("/") for text in selectors]
    columns = zip(*(parts[:-1] for parts in levels), strict=False)
    shared = len(list(takewhile(lambda column: len(set(column)) == 1, columns)))
    return {s: "/".join(parts[shared:]) for s, parts in zip(selectors, levels, strict=True)}


def _of_pairs(records: Sequence[Record], watches: Sequence[Watch]) -> Diagram:
    ends = {watch.name: [watch.selectors[role].lstrip(":") for role in "xy"] for watch in watches}
    names = _short_names([selector for record in records for selector in ends[record["name"]]])
    live = [record for record in records if record["status"] == "live"]
    named = [[names[selector] for selector in ends[record["name"]]] for record in live]
    ties = [tie for r, (x, y) in zip(live, named, strict=True) for tie in pair_ties(r, x, y)]
    ties = [tie for tie in ties if tie.source != tie.target]  # "a" and ":a" are one field
    drawn = diagram(list(dict.fromkeys(name for pair in named for name in pair)), ties)
    if left_out := len(records) - len(live):
        drawn.notes.append(f"Left out, since not live: {left_out} of the {len(records)} pairs.")
    return drawn


def overview(
    shown: Record, records: Sequence[Record], watches: Sequence[Watch]
) -> dict[str, Any] | None:
    """None for a pair that is watched alone, whose cards say it all."""
    pairs = [r for r in records if r["type"] == "report" and r["key"] == shown["key"]]
    if shown["type"] == "graph":
        title, drawn = "Direct links", diagram(shown["signals"], graph_ties(shown))
    elif len(pairs) > 1:
        title = "All the watched pairs. Each is judged alone, so a link may be indirect"
        drawn = _of_pairs(pairs, [watch for watch in watches if not watch.signals])
    else:
        return None
    return {"title": title, **msgspec.to_builtins(drawn)}
