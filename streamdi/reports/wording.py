"""Numbers, times and lists in words."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import UTC, datetime

from streamdi.prepare import FIRST_DATE, spell


def moment(time: float | None, sample: int | None = None) -> str:
    if time is None:
        return f"sample {sample:,}"
    if not FIRST_DATE < abs(time) < 6e10:
        return f"{time:.10g} s"
    return f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M:%S}".removesuffix(" 00:00:00")


def p_text(p_value: float) -> str:
    return "p < 1e-12" if p_value < 1e-12 else f"p = {p_value:.2g}"


def steps_text(steps: float, step_seconds: float | None) -> str:
    counted = f"{steps:.4g} sample{'' if steps == 1 else 's'}"
    return f"{spell(steps * step_seconds)} ({counted})" if step_seconds else counted


def listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))
