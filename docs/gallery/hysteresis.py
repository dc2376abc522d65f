"""
Does the transition have hysteresis?
====================================

This script begins from consensus. It uses a ``schedule`` to raise the noise slowly, and then to
lower it again.
"""

import matplotlib.pyplot as plt

import hkfast as hk

run = hk.simulate(
    hk.Model(R=0.1),
    t=12000,
    n=2000,
    x0=0.5,
    schedule={"sigma": ([0, 6000, 12000], [0.03, 0.048, 0.03])},
    every=50,
    dt=0.25,
    scheme="leimkuhler-matthews",
    seed=1,
)
rising, falling = run.sel(time=slice(0, 6000)), run.sel(time=slice(6000, 12000))
boundaries = hk.theory.phase_boundaries(0.1)

fig, ax = plt.subplots()
ax.plot(rising["sigma"], rising["Q"], label="noise rising")
ax.plot(falling["sigma"], falling["Q"], label="noise falling")
ax.axvline(boundaries["spinodal"].item(), color="grey", linestyle="--", label="spinodal")
ax.axvline(boundaries["fold"].item(), color="grey", linestyle=":", label="fold")
ax.set(xlabel="noise σ", ylabel="order parameter Q")
ax.legend()
plt.show()

# %%
# It does. The cluster dissolves just after the *fold*, above which no clustered state exists. On
# the way back, it forms again only after the *spinodal*, below which uniform opinions are unstable.
# Both changes come a little late, because the noise keeps changing while they happen.
