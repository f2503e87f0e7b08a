"""Forecasting a plant whose response changes, with and without hand-made lags.

A valve drives a flow. Every 2,000 samples the gain or the delay changes. In between, the valve is
worked harder or more gently, which changes the data but not the plant.
"""

import sys
from collections import deque

import numpy as np
from river import drift, evaluate, linear_model, metrics

from streamdi import InfluenceRegressor

RESPONSES = [(2.0, 2), (1.0, 2), (1.0, 4), (2.5, 4), (1.5, 1)]  # gain, delay
NOISE = 0.3


def readings(seed):
    rng, valves = np.random.default_rng(seed), deque([0.0] * 5, maxlen=5)
    for gain, delay in RESPONSES:
        for effort in rng.permutation([0.5, 1.5]):
            for _ in range(1_000):
                valves.appendleft(0.7 * valves[0] + effort * rng.normal())
                earlier = {f"valve_{lag}": valves[lag] for lag in range(1, 5)}
                yield earlier, valves[0], gain * valves[delay] + NOISE * rng.normal()


def hand_made(seed, resets):
    """Told which lags can matter; and perhaps started afresh when its error drifts."""
    model, score, adwin = linear_model.BayesianLinearRegression(), metrics.MAE(), drift.ADWIN()
    for earlier, _, flow in readings(seed):
        predicted = model.predict_one(earlier)
        score.update(flow, predicted)
        model.learn_one(earlier, flow)
        adwin.update(abs(flow - predicted))
        if resets and adwin.drift_detected:
            model = model.clone()
    return score.get()


def from_the_valve_alone(seed):
    rows = (({"valve": valve}, flow) for _, valve, flow in readings(seed))
    return evaluate.progressive_val_score(rows, InfluenceRegressor(), metrics.MAE()).get()


seed = int(sys.argv[1]) if len(sys.argv) > 1 else 0
print(f"mean error on hand-made lags: {hand_made(seed, resets=False):.3f}")
print(f"with ADWIN's resets:          {hand_made(seed, resets=True):.3f}")
print(f"of InfluenceRegressor:        {from_the_valve_alone(seed):.3f}")
print(f"of the noise alone:           {NOISE * np.sqrt(2 / np.pi):.3f}")
