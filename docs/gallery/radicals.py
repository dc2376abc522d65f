"""
Can a few radicals capture everyone?
====================================

At R = 0.1 and σ = 0.04, uniform opinions are stable. This script adds three radicals near 0.8,
whose opinions never change. Together they attract as strongly as 10% of the agents would.
"""

import matplotlib.pyplot as plt

import hkfast as hk

radicals = hk.Radicals(at=[0.78, 0.8, 0.82], mass=0.1)
model = hk.Model(R=0.1, sigma=0.04, radicals=radicals)
run = hk.simulate(model, t=400, n=2000, seed=1)

hk.plot.density(run)
plt.show()

# %%
# A cluster grows around the radicals, until it holds most of the agents.
