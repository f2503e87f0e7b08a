"""What a monitor says. Times are in seconds since the epoch, and None for untimed data."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import msgspec

from streamdi.inference import Confidence, Doubt, Drift, SetAside, Verdict, could_reverse
from streamdi.monitor import prose
from streamdi.monitor.tabulate import interval_lines, link_table, notebook_view


def confidence_of(doubts: tuple[Doubt, ...]) -> Confidence:
    return "tentative" if doubts else "firm"


@dataclass(frozen=True)
class Link:
    """One direction. The delays are None unless its test is passed."""

    bits: float = 0.0
    """Per sample: how much the source's past improves the prediction of the target."""
    p_value: float = 1.0
    """It allows for the delays tried, and may be read after every sample."""
    delay: int | None = None
    """The lag of the strongest response, in samples."""
    onset: int | None = None
    """The lag at which the response starts."""
    delay_seconds: float | None = None
    profile: tuple[float, ...] = ()
    """Bits per sample won at lags 1, 2, ... By default, to twice the longer delay."""
    set_aside: SetAside | None = None
    """Why a lead that passed its test does not count. Its p-value then reads 1."""
    response: tuple[float, ...] | None = None
    """Between numbers: how far the target has moved, 0, 1, 2, ... samples after the source rose by
    1 and stayed there. Both are in their own units."""
    gain: float | None = None
    """Where the response settles; None if it does not."""
    settled: int | None = None
    """After how many samples it stays within 5% of that."""
    gain_interval: tuple[float, float] | None = None
    bits_interval: tuple[float, float] | None = None
    """Both are 95% intervals."""


@dataclass(frozen=True)
class SameStep:
    """What the signals share within one sample, with no direction: its `bits` and `p_value`."""

    bits: float = 0.0
    p_value: float = 1.0


@dataclass(frozen=True)
class TimedDrift(Drift):
    """A monitor's `Drift`, with the `time` at which it was found, and about when it began."""

    time: float | None = None
    began_time: float | None = None


@dataclass(frozen=True)
class VerdictChange:
    """The `verdict` that took the place of the `previous` one at this `sample` and `time`."""

    verdict: Verdict
    previous: Verdict
    sample: int
    time: float | None
    confidence: Confidence = "firm"
    """At that moment. A new verdict is often tentative, and the report then firms it up."""


@dataclass(frozen=True)
class Skipped:
    """How many readings were left out, by cause; and how many `gaps` there were in time."""

    late: int = 0
    """Readings that came after their step was closed."""
    missing: int = 0
    bad: int = 0
    """Readings with a wild time, an infinite value, or text among numbers."""
    unmatched: int = 0
    """In a join, readings at a time that another signal lacks."""
    gaps: int = 0


@dataclass(frozen=True, repr=False)
class Report:
    """A monitor's answer: the `verdict`, its `confidence`, each direction's `Link`, the `drifts`.

    `sentence()` puts it in words, and `notes()` says what to know before trusting it.
    """

    samples: int
    """Steps at which both signals, and all given ones, had a value."""
    time: float | None
    verdict: Verdict
    """One of "x_causes_y", "y_causes_x", "mutual", and "none" for no evidence yet."""
    x_to_y: Link
    y_to_x: Link
    same_step: SameStep | None
    """None under `x_first`, where it is part of `x_to_y`."""
    drifts: tuple[TimedDrift, ...]
    """The last 1,000."""
    alpha: float
    rules: tuple[str, ...]
    """How x and y are cut into symbols, or "values" if forecast; empty during the warm-up."""
    alignment: str | None
    """One of "rows", "join" and "grid"; None until chosen."""
    step_seconds: float | None
    shared_cycle: float | None
    """The period, in samples, of a cycle that both signals follow and that is not allowed for."""
    skipped: Skipped
    capped_samples: int
    """Samples that arrived while the trees were at their memory cap."""
    confidence: Confidence = "firm"
    """The notes say why a verdict is tentative."""
    doubts: tuple[Doubt, ...] = ()
    """The same reasons, for programs."""
    cycles: tuple[float, ...] = ()
    """The periods, in samples, of the cycles that were found in the signals and allowed for."""
    constant: tuple[bool, ...] = (False, False)
    """Whether x, and y, has never changed."""
    wild_values: int = 0
    """Spikes and jumps of a sensor's zero that were kept out of the forecasts."""
    max_delay: int | None = None
    """The longest delay that was tried, in samples."""
    clock_notes: tuple[str, ...] = ()
    """What a file or a feed has shown of the two signals' clocks."""
    given: tuple[str, ...] = ()
    """The signals that everything above is conditioned on."""
    setting_notes: tuple[str, ...] = ()
    """Where a setting did not fit the data's step."""
    schedule: float | None = None
    """The period, in samples, of a schedule that both signals follow and that was taken off."""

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
        return replace(report, confidence="tentative", doubts=(*report.doubts, "clocks"))
    return report
