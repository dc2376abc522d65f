"""
How does order depend on the noise?
===================================

This script measures the order parameter Q at nine noise strengths, with error bars. At each one,
:func:`hkfast.ensemble` makes six independent runs. :func:`hkfast.statistics` then averages Q over
those runs and over all times from t = 50 on.
"""

import matplotlib.pyplot as plt
import numpy as np

import hkfast as hk

over = {"n": [50, 400], "sigma": np.linspace(0.1, 0.2, 9)}
runs = hk.ensemble(hk.simulate, hk.Model(R=0.3), over=over, replicas=6, t=200, seed=1)
statistics = hk.statistics(runs, "Q", after=50)

fig, ax = plt.subplots()
for n in over["n"]:
    q = statistics.sel(n=n)
    ax.errorbar(q["sigma"], q["mean"], q["mean_error"], capsize=3, label=f"N = {n}")
ax.set(xlabel="noise σ", ylabel="order parameter Q")
ax.legend()
plt.show()

# %%
# Q falls toward 2R = 0.6, which is its value for uniform opinions. The transition becomes sharper
# as the number of agents grows.
