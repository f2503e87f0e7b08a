"""Section V-B of Jiao et al. (2013): the shifted directed information finds a channel's delay.

python examples/paper_delay.py [SAMPLES]
"""

import sys

import matplotlib.pyplot as plt

from streamdi import shifted_profile, simulate

samples = int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000
channel = simulate.delay_channel(samples, delay=2, seed=0)
found = shifted_profile(channel.x, channel.y, alphabet=2, max_delay=5, depth=6, estimator=2)
print(f"the delay is {found.delay}")

figure, panel = plt.subplots(figsize=(6, 4), layout="constrained")
panel.stem(list(found.profile), list(found.profile.values()), basefmt="none")
panel.set(xlabel="shift d", ylabel="bits per sample", ylim=(-0.02, None))
panel.set_title("Directed information from y, advanced by d, back to x")
figure.savefig("delay.png")
