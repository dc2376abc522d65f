"""
How quickly do clusters merge?
==============================

This script counts the clusters over time at three noise strengths. Each line is the mean of ten
runs, and the band around it is one standard deviation.
"""

import matplotlib.pyplot as plt

import hkfast as hk

runs = hk.ensemble(
    hk.simulate,
    hk.Model(R=0.1),
    over={"sigma": [0.005, 0.01, 0.02]},
    replicas=10,
    n=200,
    t=1500,
    dt=0.2,
    every=50,
    keep="clusters",
    seed=1,
)
hk.plot.cluster_count(runs)
plt.show()

# %%
# Three or four clusters form at first. They merge sooner when the noise is stronger.
