"""Section V-C of Jiao et al. (2013): a channel with feedback, in which x leads.

python examples/paper_feedback.py [SAMPLES]
"""

import sys

from three_rates import draw

from streamdi import simulate

samples = int(sys.argv[1]) if len(sys.argv) > 1 else 100_000
channel = simulate.feedback_channel(samples, alpha=0.1, beta=0.2, seed=0)
truths = channel.forward + channel.reverse, channel.forward, channel.reverse

figure, panel = draw(channel.x, channel.y, alphabet=2, depth=3, names="xy", truths=truths)
panel.set(xscale="log", xlim=(10, samples), ylim=(-0.1, 0.8))
figure.suptitle("The feedback channel; the black lines are the true rates")
figure.savefig("feedback.png")
