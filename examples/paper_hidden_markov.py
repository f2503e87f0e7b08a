"""Section V-A of Jiao et al. (2013): three runs of each estimator on a hidden Markov process.

python examples/paper_hidden_markov.py [SAMPLES]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

from streamdi import DirectedInformation, simulate

samples = int(sys.argv[1]) if len(sys.argv) > 1 else 100_000
runs = [simulate.hidden_markov(samples, p=0.3, epsilon=0.2, seed=seed) for seed in range(3)]

figure, panels = plt.subplots(2, 2, figsize=(9, 6), sharex=True, sharey=True, layout="constrained")
for estimator, panel in enumerate(panels.flat, start=1):
    for run in runs:
        di = DirectedInformation(2, depth=3, estimator=estimator, model="joint")
        panel.semilogx(np.arange(1, samples + 1), di.trace(run.x, run.y).running.forward)
    panel.axhline(run.forward, color="black", linewidth=1, label="true rate")
    panel.set(title=f"Estimator {estimator}", xlim=(10, samples), ylim=(0, 0.5))
    print(f"estimator {estimator}: {di.get():.4f}, true {run.forward:.4f}")
panel.legend()
figure.suptitle("Directed information from the observations to the hidden chain")
figure.supxlabel("samples")
figure.supylabel("bits per sample")
figure.savefig("hidden_markov.png")
