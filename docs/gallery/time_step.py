"""
How long can the time step be?
==============================

The exact variance of a single narrow cluster is known, so it makes a good test of a time-stepping
scheme. This script measures the variance with two schemes, at time steps from 0.05 to 0.8.
"""

import matplotlib.pyplot as plt
import numpy as np

import hkfast as hk

model = hk.Model(R=0.2, sigma=0.02, boundary="open")
over = {"scheme": ["euler", "leimkuhler-matthews"], "dt": [0.05, 0.1, 0.2, 0.4, 0.8]}
runs = hk.ensemble(
    hk.simulate,
    model,
    over=over,
    replicas=4,
    n=200,
    x0=0.5,
    t=400,
    every=4,
    observe={"spread": np.var},
    keep="spread",
    seed=1,
)
exact = hk.theory.cluster_width(model, n=200) ** 2
ratio = hk.statistics(runs, "spread", after=20) / exact

fig, ax = plt.subplots()
for scheme in over["scheme"]:
    curve = ratio.sel(scheme=scheme)
    ax.errorbar(curve["dt"], curve["mean"], curve["mean_error"], fmt="o", label=scheme)
dt = np.linspace(0, 0.8)
ax.plot(dt, 1 / (1 - dt / 2), color="grey", label="1 / (1 − dt/2)")
ax.axhline(1, color="grey", linestyle=":")
ax.set(xlabel="time step dt", ylabel="measured variance / exact variance")
ax.legend()
plt.show()

# %%
# Euler-Maruyama makes the variance too large by the factor 1 / (1 − dt/2). Leimkuhler-Matthews
# gets it right at every step. This test is an easy one, because the force inside a cluster is
# linear. Near a phase transition both schemes have an error, so check your own case too.
