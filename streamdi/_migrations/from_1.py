"""Format 1 named no recipe, and did not say which of a watch's settings were defaults."""

from __future__ import annotations

from typing import Any

_RECIPES_1 = {
    **dict.fromkeys(
        ("DirectedInformation", "TransferEntropy", "EntropyRate", "NextSymbolClassifier"), "trees-1"
    ),
    **dict.fromkeys(
        ("InfluenceTest", "DelayEstimator", "CausalDriftDetector", "Monitor", "CausalGraph"),
        "bets-1",
    ),
}
_DEFAULTS_1 = {
    "rule": "auto", "bins": 3, "every": None, "stale_after": None, "lateness": None,
    "period": None, "bridge_gaps": False, "depth": 2, "max_delay": 10, "window": None,
    "alpha": 0.01, "estimator": 3, "model": "mixture", "x_first": False,
    "false_alarm_every": 100_000, "reset_on_drift": False,
}  # fmt: skip


def _mark_defaults_1(meaning: dict[str, Any]) -> None:
    defaults = _DEFAULTS_1 | ({"max_delay": 5} if "signals" in meaning else {})
    meaning["defaults"] = [k for k, value in meaning.items() if defaults.get(k, ...) == value]


def from_1(kind: str, content: Any) -> None:
    if kind == "Checkpoint":
        for meaning in content["meanings"].values():
            _mark_defaults_1(meaning)
    elif kind == "QuixSnapshot":
        _mark_defaults_1(content[0])
    else:
        content[1]["recipe"] = _RECIPES_1.get(kind)
