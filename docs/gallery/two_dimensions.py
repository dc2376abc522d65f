"""
What do clusters look like in two dimensions?
=============================================

With ``dim=2``, each agent holds two opinions. This script uses the particle-mesh method, which is
much faster than the exact method for this many agents. It then marks the clusters that
:func:`hkfast.clusters` finds.
"""

import matplotlib.pyplot as plt

import hkfast as hk

model = hk.Model(R=0.15, sigma=0.01, dim=2)
run = hk.simulate(model, t=300, n=20_000, dt=0.5, method="mesh", bins=96, seed=1)
centers = hk.clusters(model, run["final"], min_members=500)["center"]

ax = hk.plot.snapshot(run)
ax.plot(centers[:, 0], centers[:, 1], "o", markersize=26, color="white", markerfacecolor="none")
plt.show()

# %%
# The clusters are round, and about 2R or more apart. The domain is periodic, so a cluster at one
# edge continues at the opposite edge.
