"""The figure that sections V-C and V-D of Jiao et al. (2013) share. Used by the next two."""

import matplotlib.pyplot as plt
import numpy as np

from streamdi import DirectedInformation


def draw(xs, ys, alphabet, depth, names, truths=()):
    """Mutual, forward and reverse information as they converge, by each estimator."""
    x, y = names
    labels = "mutual", f"{x} → {y}", f"{y} → {x}"
    figure, panels = plt.subplots(
        2, 2, figsize=(9, 6), sharex=True, sharey=True, layout="constrained"
    )
    for estimator, panel in enumerate(panels.flat, start=1):
        di = DirectedInformation(alphabet, depth, estimator, model="joint")
        running = di.trace(xs, ys).running
        for label, rate in zip(
            labels, (running.mutual, running.forward, running.reverse), strict=True
        ):
            panel.plot(np.arange(1, len(xs) + 1), rate, label=label)
        for truth in truths:
            panel.axhline(truth, color="black", linewidth=0.8)
        panel.set_title(f"Estimator {estimator}")
        print(f"estimator {estimator}: forward {di.get():.4f}, reverse {di.estimate().reverse:.4f}")
    panel.legend()
    figure.supxlabel("samples")
    figure.supylabel("bits per sample")
    return figure, panel
