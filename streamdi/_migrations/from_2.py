"""Format 2 kept a pair's two forecasts in one row of regressors, and had three kinds of record."""

from __future__ import annotations

import math
from typing import Any, TypeAlias

import numpy as np

from streamdi._migrations.forecasts_2 import mechanisms_of

State: TypeAlias = dict[str, Any]


def from_2(kind: str, content: Any) -> None:
    if kind == "Monitor" and (engine := content[1]["engine"]):
        engine["is_firm"] = True  # so that a verdict that was told is not told again
        rules = content[1]["pipeline"]["cutter"]["rules"]
        if "record" in engine:
            engine["record"] = _pair_record(engine["record"], len(rules))
        if "forecast" in engine:
            _value_engine(engine, rules)
    elif kind == "CausalGraph":
        _graph(*content)


def _pair_record(old: State, signals: int) -> State:
    ring = old["ring"].reshape(-1, signals + 1)
    values, positions = np.delete(ring, 2, axis=1).ravel(), ring[:, 2].copy()
    kept = {"values": values, "positions": positions}
    return kept | {"means": old["recorder"], "counts": old["counts"]}


def _value_engine(engine: State, rules: list[State]) -> None:
    are_text = [rule["kind"] == "labels" and not rule["fallback"] for rule in rules[:2]]
    values = engine["record"]["values"].reshape(-1, len(rules))
    for signal in np.flatnonzero(are_text):  # it held whether the label was number 0
        values[:, signal] = 1 - values[:, signal]
    reach, rows = len(engine["forecast"]["arrays"]["recent"]) // 2, engine["counts"][0]
    rhythms = engine["cycles"], engine["unhandled"], engine["inputs"]["needs_schedule"]
    engine["straight"], engine["bent"] = mechanisms_of(engine, are_text), []
    engine["warden"] = engine["former"] = None
    engine["findings"] = [rhythms, (False, False), (0.0, 0.0), (0.0, 0.0), engine["wild"], ()]
    engine["carried"] = [
        _carried(wealth, held, reach, rows)
        for wealth, held in zip(engine["trees"]["parts"][2:], engine["held"], strict=True)
    ]
    if any(engine["carried"]):  # reviews come often after a change, and find the link's curve
        engine["changed_at"] = rows


def _carried(wealth: State, held: float, reach: int, row: int) -> list[Any] | None:
    """Links that are not straight were found by bets. If the last check rested on those, their
    evidence, the rows that it was won on, their delay and the present row."""
    won = np.log2(wealth["mantissas"]) + 200.0 * wealth["scales"]
    peak = max(wealth["best_bits"], math.log2(wealth["best"]) + 200.0 * wealth["scales"].max())
    evidence = 0.5 * min(float(won.max()), peak) - 3
    if not evidence > 0.75 * held > 2:
        return None
    near, short = list(range(1, min(reach, 10) + 1)), [1, 2][:reach]
    lags = [*near, *short, *short[: reach - 1], *short, *range(11, reach + 1)]
    return [float(evidence), wealth["steps"], lags[won.argmax()], row]


def _graph(arguments: State, state: State) -> None:
    state.setdefault("before", [-1, []])  # format 1 has none
    old = state["network"]
    state["network"] = state["record"] = state["watch"] = None
    if old is None:
        return
    step, signals = state["pipeline"]["plan"]["step"], len(state["pipeline"]["cutter"]["rules"])
    if "testers" in old:
        rows, state["network"] = old["testers"][0]["history"]["rows"], old["testers"]
        values = _uncut_values(old, arguments["rule"], state["pipeline"]["cutter"])
        # It kept no times, and took its rows as evenly spaced.
        positions = np.roll(np.arange(rows - len(values), rows, dtype=float), rows)
        origin = state["counts"][1] - (rows - 1) * step
    else:
        rows, values = old["rows"], old["values"].reshape(-1, signals)
        origin = int(old["times"].min())
        positions = (old["times"] - origin) / step
    kept = {"values": values.ravel(), "positions": positions}
    state["record"] = kept | {"means": None, "counts": [rows, origin]}


def _uncut_values(network: State, asked: str | list[str], cutter: State) -> Any:
    """Each signal's numbers. One that was cut by its changes had its level in a further column."""
    rules, values = cutter["rules"], network["values"].reshape(-1, len(cutter["cutters"]))
    kinds = zip([asked] * len(rules) if isinstance(asked, str) else asked, rules, strict=True)
    levelled = [s for s, (a, rule) in enumerate(kinds) if (a, rule["kind"]) == ("auto", "changes")]
    values[:, levelled] = values[:, len(rules) :]
    return np.where(np.abs(values) > 1e150, np.nan, values)[:, : len(rules)]
