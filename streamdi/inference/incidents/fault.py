"""What is wrong with one signal, which is known by its number."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal, TypeAlias

Kind: TypeAlias = Literal["departed", "changed", "unresponsive", "frozen", "silent"]
"""From the least that can be said to the most."""
Outcome: TypeAlias = Literal["recovered", "new_normal", "superseded"]


@dataclass(frozen=True)
class Particulars:
    kind: Kind
    """It may sharpen while the incident is open, as from "departed" to "frozen"."""
    sample: int
    """When it was noticed."""
    began: int
    """About when it began."""
    ended: int | None = None
    """None while it is open."""
    outcome: Outcome | None = None
    expected: float | None = None
    """Where its sources put the signal when it was noticed."""
    seen: float | None = None
    """Where it was then; for a silent one, its last reading. None for text."""
    scale: float | None = None
    """How strongly it responds, as a share of how it did."""
    delay_before: int | None = None
    delay_after: int | None = None
    """In samples, if the delay has changed."""
    time: float | None = None
    began_time: float | None = None
    ended_time: float | None = None


@dataclass(frozen=True)
class Fault(Particulars):
    signal: int = field(kw_only=True)
    sources: tuple[int, ...] = field(kw_only=True)
