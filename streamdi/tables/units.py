"""Units that differ only in scale, such as W and kW, or nothing and K."""

from __future__ import annotations

_PREFIXES = {
    "p": 1e-12, "n": 1e-9, "u": 1e-6, "\u03bc": 1e-6, "m": 1e-3, "c": 1e-2, "h": 1e2, "k": 1e3,
    "K": 1e3, "M": 1e6, "G": 1e9, "T": 1e12, "P": 1e15,
    "Ki": 2.0**10, "Mi": 2.0**20, "Gi": 2.0**30, "Ti": 2.0**40,
}  # fmt: skip
COUNTS = {
    "k": 1e3, "K": 1e3, "M": 1e6, "Mil": 1e6, "mn": 1e6, "B": 1e9, "Bil": 1e9, "bn": 1e9,
    "G": 1e9, "T": 1e12, "Tri": 1e12,
}  # fmt: skip
_SECONDS = {
    "sec": 1, "min": 60, "mins": 60, "h": 3_600, "hour": 3_600, "hours": 3_600, "day": 86_400,
    "days": 86_400,
}  # fmt: skip


def _meanings(unit: str) -> dict[str, float]:
    """Each base unit that it may be a multiple of: B is a byte, or a billion."""
    found = {unit: 1.0}
    for prefix, size in _PREFIXES.items():
        if unit.startswith(prefix) and unit != prefix:
            found[unit.removeprefix(prefix)] = size
    for base, sizes in ("", COUNTS), ("s", _SECONDS):
        if unit in sizes:
            found[base] = sizes[unit]
    return found


def common_sizes(unit: str, other: str) -> tuple[float, float] | None:
    """The sizes of both in a base that they share; None if they measure different things."""
    own, others = _meanings(unit), _meanings(other)
    return next(((own[base], others[base]) for base in own if base in others), None)
