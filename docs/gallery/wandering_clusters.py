"""
How do clusters wander and merge?
=================================

This script follows the clusters of 100 agents. It then checks the paper's law for their motion: the
centre of a cluster of m agents diffuses, and after a time t its variance is σ²t/m.
"""

import matplotlib.pyplot as plt
import numpy as np

import hkfast as hk

model, n, every = hk.Model(R=0.06, sigma=0.005), 100, 10
run = hk.simulate(model, t=10_000, n=n, dt=0.2, every=every, record="positions", seed=3)
tracks = hk.track_clusters(run, min_share=0.05)

fig, (left, right) = plt.subplots(1, 2, figsize=(10, 4), width_ratios=[2, 1], layout="constrained")
hk.plot.tracks(tracks, ax=left)

# Each move is measured the shorter way around the circle.
moves = (tracks["center"].diff("time") + 0.5) % 1 - 0.5
members = (n * tracks["share"]).round()
# A merger moves the centre too, so only moves with no change in the members count.
rates = (moves**2 / every).where(members.diff("time") == 0)
by_size = rates.rename("rate").to_dataframe().join(members.to_dataframe()).groupby("share")["rate"]
measured = by_size.mean()[by_size.count() >= 50]

m = np.linspace(0.8 * measured.index.min(), 1.1 * measured.index.max())
right.plot(m, model.sigma**2 / m, color="grey", label="σ²/m")
right.plot(measured.index, measured, "o", label="measured")
right.set(xlabel="members, m", ylabel="variance of the centre per unit time", ylim=0)
right.legend(frameon=False)
plt.show()

# %%
# Small clusters wander fastest. When two come within about R of each other, they merge, and the
# larger one keeps its colour and its number.
