"""
When does the classic model reach consensus?
============================================

The classic Hegselmann-Krause model has no noise, so its outcome depends only on the initial
opinions. This script draws them at random 60 times for each radius, and counts how often a single
cluster remains.
"""

import matplotlib.pyplot as plt
import numpy as np

import hkfast as hk

model = hk.Model(R=0.2, boundary="open")
over = {"n": [300, 3000], "R": np.linspace(0.16, 0.26, 11)}
runs = hk.ensemble(hk.classic, model, over=over, replicas=60, seed=1)
probability = (runs["clusters"] == 1).mean("replica")

fig, ax = plt.subplots()
for n in over["n"]:
    ax.plot(probability["R"], probability.sel(n=n), marker="o", label=f"N = {n}")
ax.set(xlabel="confidence radius R", ylabel="probability of consensus")
ax.legend()
plt.show()

# %%
# The probability passes one half a little above R = 0.2. It rises more steeply with more agents.
