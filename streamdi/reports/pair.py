"""What a monitor says."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import msgspec

from streamdi.inference import could_reverse
from streamdi.reports import prose
from streamdi.reports.findings import PairFindings
from streamdi.reports.tabulate import interval_lines, link_table, notebook_view


@dataclass(frozen=True, repr=False)
class Report(PairFindings):
    """A monitor's answer: the `verdict`, its `confidence`, each direction's `Link`, the `drifts`.

    `sentence()` puts it in words, and `notes()` says what to know before trusting it.
    """

    @property
    def _names(self) -> tuple[str, str]:
        return "x", "y"

    def __repr__(self) -> str:
        headline = prose.headline(self, *self._names)
        return f"<{type(self).__name__} of {self.samples:,} samples: {headline}>"

    def _repr_html_(self) -> str:
        counts = f"Samples: {self.samples:,}. Drifts: {len(self.drifts):,}."
        lines = interval_lines(self) + [f"Confidence: {self.confidence}."] * (
            self.verdict != "none"
        )
        return notebook_view(
            self.sentence(), [link_table(self, "x", "y")], [*lines, counts, *self.notes()]
        )

    def to_dict(self) -> dict[str, Any]:
        """Plain values, ready for JSON."""
        plain: dict[str, Any] = msgspec.to_builtins(self)
        return plain

    def sentence(self, x: str = "x", y: str = "y") -> str:
        """The verdict in words, with `x` and `y` as the signals' names."""
        return prose.sentence(self, x, y)

    def notes(self, x: str = "x", y: str = "y") -> list[str]:
        """What a reader should know before trusting the verdict, with `x` and `y` as the names."""
        return prose.notes(self, x, y)


def with_clock_doubt(report: Report, seconds: float, note: str) -> Report:
    """Note that the clocks may be `seconds` apart. A lead no longer than that is tentative."""
    forward, reverse = report.x_to_y, report.y_to_x
    leads = {"x_causes_y": [forward], "y_causes_x": [reverse], "mutual": [forward, reverse]}
    report = replace(report, clock_notes=(*report.clock_notes, note))
    if any(could_reverse(link.delay_seconds, seconds) for link in leads.get(report.verdict, ())):
        return replace(
            report, confidence="tentative", doubts=tuple(dict.fromkeys((*report.doubts, "clocks")))
        )
    return report
