"""What a causal graph says, and its exports."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any

import msgspec

from streamdi._extras import require
from streamdi.inference import could_reverse
from streamdi.prepare import spell
from streamdi.reports.findings import GraphFindings
from streamdi.reports.tabulate import graph_tables, notebook_view
from streamdi.reports.tick_prose import PAIRWISE, ranking

if TYPE_CHECKING:
    import networkx


_MOST_TOLD = 3


def _quoted(text: str) -> str:
    plain = "".join(c if c.isprintable() else " " for c in text)
    return '"' + plain.replace("\\", "\\\\").replace('"', '\\"') + '"'


@dataclass(frozen=True, repr=False)
class GraphReport(GraphFindings):
    """A graph's answer: its `edges`, and the `same_step` links that have no direction."""

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.samples:,} samples: {self.sentence()}>"

    def _repr_html_(self) -> str:
        return notebook_view(self.sentence(), graph_tables(self), self.notes())

    def notes(self) -> list[str]:
        """What a reader should know before trusting the edges."""
        found = [*self.clock_notes, *self.setting_notes]
        found += [PAIRWISE] * (self.alignment == "ticks" and len(self.signals) > 2)
        if self.constant:
            found.append(f"Constant or blank, and so without any link: {', '.join(self.constant)}.")
        if self.unweighed:
            found.append(
                f"Links that passed their test but could not be weighed against the others into "
                f"their target, and are left out: {self.unweighed:,}. More samples may help."
            )
        if self.set_aside:
            found.append(
                "Links set aside, since they rest on a few shared events or on what happens "
                f"within one step: {self.set_aside:,}."
            )
        if self.rests_on:
            found.append(f"The graph keeps, and rests on, the last {self.rests_on:,} samples.")
        return found

    def to_dict(self) -> dict[str, Any]:
        """Plain values, ready for JSON."""
        plain: dict[str, Any] = msgspec.to_builtins(self)
        return plain

    def sentence(self) -> str:
        """The open incidents, and how many links there are, in words."""
        told = [incident.sentence() for incident in self.incidents if incident.ended is None]
        more = [f"And {len(told) - _MOST_TOLD:,} more incidents are open."] * (
            len(told) > _MOST_TOLD
        )
        return " ".join([*told[:_MOST_TOLD], *more, self._links()])

    def _links(self) -> str:
        links, signals = len(self.edges), len(self.signals)
        if not links:
            return f"No evidence yet of a delayed link among the {signals} signals."
        if self.alignment == "ticks":
            return ranking(self)
        explained = f"; other signals explain {self.pruned:,} more" if self.pruned else ""
        return f"{links:,} direct link{'s' * (links != 1)} among {signals} signals{explained}."

    def to_dot(self) -> str:
        """For Graphviz. Tentative edges are dashed, and signals without any link are left out."""
        numbers = {name: number for number, name in enumerate(self.signals)}
        linked = {name for edge in self.edges for name in (edge.source, edge.target)}
        linked |= {name for link in self.same_step for name in (link.first, link.second)}
        lines = ["digraph streamdi {", "  rankdir=LR;", "  node [shape=box, style=rounded];"]
        lines += [f"  n{numbers[s]} [label={_quoted(s)}];" for s in self.signals if s in linked]
        for edge in self.edges:
            delay = spell(edge.delay_seconds) if edge.delay_seconds else f"lag {edge.delay}"
            lines.append(
                f"  n{numbers[edge.source]} -> n{numbers[edge.target]} "
                f'[label="{edge.bits:.2f} bits, {delay}", '
                f"penwidth={1 + 4 * min(edge.bits, 1):.1f}{', style=dashed' * bool(edge.doubts)}"
                f"{', color=red' * edge.broken}];"
            )
        lines += [
            f"  n{numbers[link.first]} -> n{numbers[link.second]} [dir=none, style=dotted];"
            for link in self.same_step
        ]
        return "\n".join([*lines, "}", ""])

    def to_networkx(self) -> networkx.DiGraph[str]:
        """A node for each signal, and the edges with their fields as attributes."""
        require("networkx", "networkx")
        import networkx

        graph: networkx.DiGraph[str] = networkx.DiGraph()
        graph.add_nodes_from(self.signals)
        for fields in map(asdict, self.edges):
            graph.add_edge(fields.pop("source"), fields.pop("target"), **fields)
        return graph


def graph_with_clock_doubt(report: GraphReport, seconds: float, note: str) -> GraphReport:
    """Note that the clocks may be `seconds` apart. An edge no slower than that is tentative."""
    edges = [
        replace(edge, confidence="tentative", doubts=(*edge.doubts, "clocks"))
        if could_reverse(edge.delay_seconds, seconds) and "clocks" not in edge.doubts
        else edge
        for edge in report.edges
    ]
    return replace(report, edges=tuple(edges), clock_notes=(*report.clock_notes, note))
