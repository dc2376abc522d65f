"""
How long does consensus take?
=============================

Each run stops as soon as Q reaches 0.9, and reports that time as ``stop_time``. The value of ``t``
is only an upper limit.
"""

import matplotlib.pyplot as plt
import numpy as np

import hkfast as hk

runs = hk.ensemble(
    hk.simulate,
    hk.Model(R=0.2),
    over={"sigma": np.linspace(0.02, 0.06, 5)},
    replicas=40,
    n=30,
    t=5000,
    every=2,
    until="Q >= 0.9",
    seed=1,
)
wait = hk.statistics(runs, "stop_time")

fig, ax = plt.subplots()
ax.errorbar(wait["sigma"], wait["mean"], wait["mean_error"], marker="o", capsize=3)
ax.set(xlabel="noise σ", ylabel="mean time to consensus", yscale="log")
plt.show()

# %%
# In this range, more noise brings consensus sooner. The agents usually form two clusters first,
# and it is the noise that makes these wander until they meet.
