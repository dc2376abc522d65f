"""
Which radius polarizes most?
============================

This script starts from uniform opinions between walls, and measures the final state for a range of
confidence radii. The variance says how far apart the opinions are. The share of the largest cluster
says whether one group is dominant.
"""

import matplotlib.pyplot as plt
import numpy as np

import hkfast as hk

runs = hk.ensemble(
    hk.simulate,
    hk.Model(R=0.1, sigma=0.004, boundary="reflecting"),
    over={"R": np.linspace(0.06, 0.36, 16)},
    replicas=8,
    n=300,
    t=200,
    dt=0.2,
    every=200,
    record=["variance", "largest"],
    seed=1,
)
final = runs.isel(time=-1).mean("replica")

fig, ax = plt.subplots(figsize=(7, 4), layout="constrained")
ax.plot(final["R"], 12 * final["variance"], "o-", label="variance, relative to uniform opinions")
ax.plot(final["R"], final["largest"], "s-", label="share of the largest cluster")
ax.set(xlabel="confidence radius R", ylim=(0, 1.25))
ax.legend(frameon=False, ncols=2, loc="upper center")
plt.show()

# %%
# A small radius keeps the opinions almost as far apart as they began, but in many small groups.
# Near R = 0.2 there are two large camps that are still far apart, which is the usual meaning of
# polarization. Above R = 0.26, the camps merge and the variance vanishes.
