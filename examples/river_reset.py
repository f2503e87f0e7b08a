"""A river model that starts afresh when the link that it relies on changes.

A sensor's reading foretells the next alarm. Now and then the wiring is swapped, and the link
inverts; the sensor's own statistics never change, so a detector on the input would see nothing.
"""

import numpy as np
from river import metrics, naive_bayes

from streamdi import CausalDriftDetector


def readings(samples=12_000, swap_every=2_000):
    rng, last = np.random.default_rng(0), 0
    for sample in range(samples):
        swapped = sample // swap_every % 2
        sensor = int(rng.integers(2))
        yield last, sensor, last ^ swapped ^ int(rng.random() < 0.1)
        last = sensor


def accuracy(reset_on_drift):
    model, detector, score = naive_bayes.BernoulliNB(), CausalDriftDetector(2), metrics.Accuracy()
    for last, sensor, alarm in readings():
        features = {"last": last}
        score.update(alarm, model.predict_one(features))
        model.learn_one(features, alarm)
        detector.update(sensor, alarm)
        if reset_on_drift and detector.drift_detected:
            model = model.clone()
    return score.get()


print(f"accuracy without resets: {accuracy(False):.3f}")
print(f"accuracy with resets:    {accuracy(True):.3f}")
