"""What an operator is told."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from streamdi.inference import Fault, Particulars
from streamdi.reports.wording import listed, moment, steps_text


@dataclass(frozen=True)
class Incident(Particulars):
    """One fault, on one `signal`. In a pair that is "x", "y" or a given signal's name.

    Its `kind` is "frozen", "silent", "unresponsive", "changed" or "departed". It is open until it
    has `ended`, and its `outcome` is then "recovered", "new_normal" or "superseded".
    """

    signal: str = field(kw_only=True)
    sources: tuple[str, ...] = field(kw_only=True)
    """The signals that it should follow."""
    step_seconds: float | None = field(kw_only=True)

    def sentence(self, x: str = "x", y: str = "y") -> str:
        """What was expected, what is seen, and since when. `x` and `y` name a pair's signals."""
        names = {"x": x, "y": y}
        signal, *sources = (names.get(name, name) for name in (self.signal, *self.sources))
        since = moment(self.began_time, self.began)
        if self.ended is None:
            return f"{signal} {self._state(listed(sources or ['its sources']))}, since {since}."
        end = moment(self.ended_time, self.ended)
        if self.outcome == "recovered":
            return f"{signal} is back to normal at {end}. It {_WAS[self.kind]} from {since}."
        then = (
            "a new fault took its place"
            if self.outcome == "superseded"
            else "that became the new normal"
        )
        return f"{signal} {_WAS[self.kind]} from {since}. At {end} {then}."

    def _state(self, sources: str) -> str:
        at = "" if self.seen is None else f" at {self.seen:.6g}"
        if self.kind in ("frozen", "silent"):
            return f"is frozen{at}" if self.kind == "frozen" else "has stopped reporting"
        reads = ""
        if self.seen is not None and self.expected is not None:
            reads = " reads {} where {} was expected".format(*_apart(self.seen, self.expected))
        if self.kind == "departed":
            return f"{reads.lstrip()} from {sources}" if reads else f"is not where {sources} put it"
        if self.kind == "unresponsive":
            return f"no longer follows {sources}" + f", and{reads}" * bool(reads)
        if self.delay_before and self.delay_after:
            now, was = (
                steps_text(d, self.step_seconds) for d in (self.delay_after, self.delay_before)
            )
            return f"follows {sources} after {now} instead of {was}"
        way = (
            "the other way round"
            if (self.scale or 0) < 0
            else f"{self.scale or 0:.2g} times as strongly as before"
        )
        return f"follows {sources} {way}"


_WAS = {
    "frozen": "was frozen",
    "silent": "did not report",
    "unresponsive": "did not follow its sources",
    "changed": "followed its sources otherwise",
    "departed": "was not where its sources put it",
}


def _apart(first: float, second: float) -> list[str]:
    """With three digits, or as many as tell them apart."""
    digits = next((n for n in range(2, 15) if f"{first:.{n}g}" != f"{second:.{n}g}"), 2) + 1
    return [f"{float(f'{value:.{digits}g}'):.15g}" for value in (first, second)]


@dataclass(frozen=True)
class IncidentChange:
    """An `incident` that opened or closed."""

    change: Literal["opened", "closed"]
    incident: Incident


def incident_of(fault: Fault, names: Sequence[str], step_seconds: float | None) -> Incident:
    sources = tuple(names[source] for source in fault.sources)
    fields: dict[str, Any] = vars(fault) | {"signal": names[fault.signal], "sources": sources}
    return Incident(**fields, step_seconds=step_seconds)


def change_of(incident: Incident) -> IncidentChange:
    return IncidentChange("opened" if incident.ended is None else "closed", incident)


def renamed(incident: Incident, names: dict[str, str]) -> Incident:
    signal, *sources = (names.get(name, name) for name in (incident.signal, *incident.sources))
    return replace(incident, signal=signal, sources=tuple(sources))
