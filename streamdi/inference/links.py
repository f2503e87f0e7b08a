"""Both directions' tests and delays in one pass, and the verdict that rests on them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeAlias

from streamdi._checks import Floats
from streamdi.ctw.layout import X, Y
from streamdi.inference import experts
from streamdi.inference._tester import Tester
from streamdi.inference._wager import Wager
from streamdi.inference.experts import Expert
from streamdi.inference.lags import LagReader, Response

Verdict: TypeAlias = Literal["x_causes_y", "y_causes_x", "mutual", "none"]

DOMINANCE = 2.0
"""When both directions pass their test, one leads if it carries this many times the bits."""

_LAGGED, _PRESENT, _STAND_IN = range(3)


def lagged_bets(
    target: int, sources: Sequence[int], alphabets: tuple[int, ...], depth: int, max_delay: int
) -> list[Expert]:
    source = sources[0]
    contexts = experts.lag_contexts(target, source, 1, max_delay)
    contexts += experts.whole_contexts(target, source, 1, min(depth, max_delay))
    contexts += experts.level_contexts(sources, max_delay)
    contexts += experts.step_contexts(source, max_delay)
    return experts.affordable(experts.simpler_first(contexts), alphabets, target)


class PairTests(Tester):
    """Methods take the target: `Y` asks about X -> Y.

    A stream that belongs to neither signal is known in advance, like the time of day.
    """

    def __init__(
        self,
        alphabets: tuple[int, ...],
        depth: int,
        max_delay: int,
        window: int | None = None,
        wait: int = 0,
        streams: experts.Streams = ((X,), (Y,)),
    ) -> None:
        targets, self._lags, self._sees_last = [], [], []
        known = tuple(range(len(streams[X]) + len(streams[Y]), len(alphabets)))
        for target, source in (X, Y), (Y, X):
            now, last, own = (source, 0), (source, 1), (target, 1)
            lagged = lagged_bets(target, streams[source], alphabets, depth, max_delay)
            present = experts.affordable(
                experts.simpler_first([(now,), (now, own)]), alphabets, target
            )
            contexts = (now,), (now, own), (now, last), (now, own, last)
            stand_in = experts.affordable(
                [Expert(context, flat=True, prior_count=0.5) for context in contexts],
                alphabets,
                target,
            )
            baseline, kept = experts.new_baseline(
                target, alphabets, max(depth, 3), max_delay, window, known, 0, streams[target][1:]
            )
            groups = lagged, present, stand_in
            targets.append(
                (baseline, [experts.new_wager(g, target, alphabets, window, wait) for g in groups])
            )
            self._lags.append(LagReader(lagged, streams[source], max_delay))
            self._sees_last.append([last in expert.context for expert in stand_in])
        self._open(alphabets, kept, targets)

    def _of(self, target: int, question: int) -> Wager:
        return self._wager(3 * target + question)

    def _only_stands_in(self, target: int) -> bool:
        """Whether the source's past informs merely by resembling its present symbol."""
        if self._of(target, _PRESENT).evidence <= max(self._of(target, _LAGGED).evidence, 0):
            return False
        won, sees_last = self._of(target, _STAND_IN).expert_evidence(), self._sees_last[target]
        if not any(sees_last) or self.response(target, 0.5).peak > 1:
            return False
        return bool(won[sees_last].max() < won[[not seen for seen in sees_last]].max())

    def lagged_p_value(self, target: int) -> float:
        p_value = experts.p_value(self._of(target, _LAGGED).peak_evidence)
        return 1.0 if p_value < 1 and self._only_stands_in(target) else p_value

    def present_p_value(self) -> float:
        """For "neither present symbol tells of the other, beyond that one's own past"."""
        return experts.p_value(min(self._of(t, _PRESENT).peak_evidence for t in (X, Y)))

    def response(self, target: int, alpha: float) -> Response:
        return self._lags[target].response(self._of(target, _LAGGED), alpha)

    def profile(self, target: int) -> Floats:
        return self._lags[target].profile(self._of(target, _LAGGED))


class Finding(NamedTuple):
    p_value: float
    bits: float


def verdict(x_to_y: Finding, y_to_x: Finding, alpha: float) -> Verdict:
    """Cases A to D of Jiao et al. (2013): first the tests, then the sizes."""
    forward, reverse = x_to_y.p_value < alpha, y_to_x.p_value < alpha
    if forward and reverse:
        forward, reverse = not _leads(y_to_x, x_to_y), not _leads(x_to_y, y_to_x)
    if forward != reverse:
        return "x_causes_y" if forward else "y_causes_x"
    return "mutual" if forward else "none"


def _leads(first: Finding, second: Finding) -> bool:
    return first.bits > DOMINANCE * max(second.bits, 0.0) and first.p_value <= second.p_value
