"""A river regression on floats that starts afresh when the plant's response changes.

A valve drives a flow. Every 2,000 samples the gain or the delay changes. In between, the valve is
worked harder or more gently, which changes the data but not the plant.
"""

import sys
from collections import deque

import numpy as np
from river import drift, linear_model, metrics

from streamdi import Influence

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


def error(reset_on, seed):
    model, score = linear_model.BayesianLinearRegression(), metrics.MAE()
    influence, adwin = Influence(), drift.ADWIN()
    for earlier, valve, flow in readings(seed):
        predicted = model.predict_one(earlier)
        score.update(flow, predicted)
        model.learn_one(earlier, flow)
        if reset_on == "Influence":
            influence.update(valve, flow)
        if reset_on == "ADWIN":
            adwin.update(abs(flow - predicted))
        if influence.drift_detected or adwin.drift_detected:
            model = model.clone()
    return score.get()


seed = int(sys.argv[1]) if len(sys.argv) > 1 else 0
print(f"mean error without resets:        {error(None, seed):.3f}")
print(f"with resets on Influence's drift: {error('Influence', seed):.3f}")
print(f"with resets on ADWIN's:           {error('ADWIN', seed):.3f}")
print(f"of the noise alone:               {NOISE * np.sqrt(2 / np.pi):.3f}")
