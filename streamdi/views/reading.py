"""What was read from each file, as lines of a report."""

from __future__ import annotations

from collections.abc import Sequence

from streamdi.tables import FileSummary
from streamdi.views.safe import printable


def reading_lines(summaries: Sequence[FileSummary], notes: Sequence[str]) -> list[str]:
    lines = [f"Read: {summary.sentence()}" for summary in summaries]
    return [printable(line) for line in lines + [f"Note: {note}" for note in notes]]
