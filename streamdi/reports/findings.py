"""What a monitor or a graph has found, as plain fields.

Times are in seconds since the epoch, and None for untimed data.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from streamdi.inference import Confidence, Doubt, Drift, Form, SetAside, Verdict
from streamdi.reports.incidents import Incident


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
    """Bits per sample won at lags 1, 2, ... By default, to twice the longer delay. On ticks, the
    covariance at each of the report's `lag_seconds`, with a peak of 1."""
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
    form: Form | None = None
    """How it acts: "straight", through a "curve", or only on the "spread" of the target; among
    symbols, on "labels" or "bins"."""
    delay_interval: tuple[float, float] | None = None
    """On ticks: a 95% interval for the delay, in seconds."""
    bits_per_second: float | None = None
    """None without times."""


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
    """A tentative verdict is told once more when it turns firm, with itself as `previous`."""


class FormerLink(NamedTuple):
    """A link as it was before an incident. With the verdict "none", it lay within the step."""

    verdict: Verdict
    delay: int | None
    gain: float | None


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
class PairFindings:
    samples: int
    """Steps at which both signals, and all given ones, had a value. On ticks, times with a tick."""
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
    """How x and y are cut into symbols, or "values" if forecast; empty during the warm-up. On
    ticks, "moves", "events" or a switch's "changes"."""
    alignment: str | None
    """One of "rows", "join", "grid" and "ticks"; None until chosen."""
    step_seconds: float | None
    """On ticks, the resolution of the time stamps, which is what a link's `delay` then counts."""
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
    lag_seconds: tuple[float, ...] = field(default=(), kw_only=True)
    """On ticks: the lags of the links' profiles."""
    schedule: float | None = None
    """The period, in samples, of a schedule that both signals follow and that was taken off."""
    frozen: tuple[int, ...] = (0, 0)
    """For how many samples x, and y, has stood still, if that is far longer than it ever did."""
    incidents: tuple[Incident, ...] = ()
    """Those that are open, and the last 1,000 that have closed; oldest first."""
    former: FormerLink | None = None
    """While an incident is open: the link as it was."""


@dataclass(frozen=True)
class Edge:
    """A direct link from `source` to `target`, with its strength, delay and evidence."""

    source: str
    target: str
    bits: float
    """Per sample, beyond the past of the target and, between numbers, of its other parents."""
    delay: int
    """The lag of the strongest response, in samples."""
    delay_seconds: float | None
    p_value: float
    """Before the correction for the number of pairs."""
    confidence: Confidence = "firm"
    doubts: tuple[Doubt, ...] = ()
    """Why it is only tentative."""
    gain: float | None = None
    """Between numbers: how far the target moves in the end after the source rises by 1, while its
    other parents are held still. None if it does not settle, or is not known to within a half."""
    broken: bool = False
    """An open incident has stopped it. The other fields say how it was."""


@dataclass(frozen=True)
class SameStepLink:
    """Two signals that move together within one step, and of which neither leads."""

    first: str
    second: str
    bits: float
    p_value: float


@dataclass(frozen=True)
class EdgeChange:
    """An `edge` that appeared or vanished, at this `sample` and `time`."""

    change: Literal["appeared", "vanished"]
    edge: Edge
    sample: int
    time: float | None


@dataclass(frozen=True, repr=False)
class GraphFindings:
    samples: int
    """Steps at which at least two signals had a value."""
    time: float | None
    signals: tuple[str, ...]
    edges: tuple[Edge, ...]
    """Strongest first."""
    pruned: int
    """Links that passed their test, but that other signals explain."""
    rules: tuple[str, ...]
    alignment: str | None
    step_seconds: float | None
    skipped: Skipped
    same_step: tuple[SameStepLink, ...] = ()
    """Strongest first."""
    unweighed: int = 0
    """Links that passed their test, but could not be weighed against their target's others."""
    set_aside: int = 0
    """Links that passed their test, but rest on a few shared events or on a same-step link."""
    constant: tuple[str, ...] = ()
    """The signals that have not changed, or have had no reading."""
    rests_on: int | None = None
    """How many of the latest samples it rests on, if its record cannot hold all that it should."""
    clock_notes: tuple[str, ...] = ()
    """What a file or a feed has shown of the signals' clocks."""
    setting_notes: tuple[str, ...] = ()
    """Where a setting did not fit the data's step."""
    incidents: tuple[Incident, ...] = ()
    """Those that are open, and the last 1,000 that have closed; oldest first."""
