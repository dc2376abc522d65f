"""
Where do the clusters of the Deffuant model lie?
================================================

This script runs the Deffuant model from evenly spread opinions for many values of R, and marks each
final cluster. Large dots are major clusters, and small dots are minor ones.
"""

import matplotlib.pyplot as plt
import numpy as np

import hkfast as hk

x0 = np.linspace(0, 1, 20_000)
fig, ax = plt.subplots()
for inverse in np.linspace(0.8, 4.5, 75):
    model = hk.Model(R=1 / (2 * inverse), boundary="reflecting", rule="deffuant")
    final = hk.simulate(model, t=400, x0=x0, record="final", seed=1)["final"]
    found = hk.clusters(model, final, method="connected", link=model.R / 2)
    is_major = found["members"].values > 0.05 * len(x0)
    sizes, colours = np.where(is_major, 25, 5), np.where(is_major, "C0", "C1")
    ax.scatter(np.full(len(sizes), inverse), found["center"], sizes, colours)
ax.set(xlabel="1 / (2R)", ylabel="final opinion")
plt.show()

# %%
# The major cluster splits in two near 1 / (2R) = 1.87, or R = 0.267, as Ben-Naim, Krapivsky and
# Redner found. Minor clusters, in orange, appear first at the edges and then between the major
# ones. Each holds only a small share of the agents.
