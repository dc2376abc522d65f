"""
How do I record more than fits in memory?
=========================================

This script writes every agent's opinion to a store on disk as the run goes. It then reads the
records one at a time, to find how long agents stay in their clusters. The run is small so that it
is quick, but the same code works for millions of agents and thousands of records.
"""

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import hkfast as hk

fig, ax = plt.subplots(figsize=(7, 4), layout="constrained")
two_clusters = np.repeat([0.25, 0.75], 5000)

with tempfile.TemporaryDirectory() as folder:
    for sigma in [0.02, 0.025, 0.028]:
        run = hk.simulate(
            hk.Model(R=0.1, sigma=sigma),
            t=1500,
            x0=two_clusters,
            dt=0.25,
            every=15,
            record="positions",
            seed=1,
            store=Path(folder, f"sigma-{sigma}.zarr"),
        )
        has_left, stayed = np.zeros(len(two_clusters), bool), []
        for record in run["positions"]:
            has_left |= abs(record.values - two_clusters) > 0.25
            stayed.append(1 - has_left.mean())
        ax.plot(run["time"], stayed, label=f"σ = {sigma}")

ax.set(xlabel="time", ylabel="share of agents that never changed sides", ylim=(0, 1.02))
ax.legend(frameon=False)
plt.show()

# %%
# Under stronger noise, agents leave one cluster and join the other much sooner. The density would
# not show this exchange, because about as many agents move in each direction.
