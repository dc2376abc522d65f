"""
How many random jumps does it take to destroy order?
====================================================

This script starts each discrete-time rule from uniform opinions on the circle, and measures the
order parameter Q for a range of jump probabilities. Dashed lines mark the predicted thresholds.
"""

import matplotlib.pyplot as plt
import numpy as np

import hkfast as hk

fig, axes = plt.subplots(1, 3, figsize=(10, 3.2), sharey=True, layout="constrained")
for ax, rule in zip(axes, ["synchronous", "asynchronous", "deffuant"], strict=True):
    model = hk.Model(R=0.2, rule=rule)
    critical = hk.theory.critical_jump_probability(model)
    over = {"jump_probability": np.linspace(0.1, 1.6, 16) * critical}
    t = 400 if rule == "deffuant" else 100
    runs = hk.ensemble(hk.simulate, model, over=over, replicas=2, n=3000, t=t, seed=1)
    ax.plot(over["jump_probability"], hk.statistics(runs)["mean"], "o-")
    ax.axvline(critical, color="grey", linestyle="--")
    ax.set(title=rule, xlabel="jump probability")
axes[0].set_ylabel("order parameter Q")
plt.show()

# %%
# Uniform opinions have Q = 2R = 0.4. Well below each threshold, clusters raise Q above that value.
# Near the threshold, the fluctuations of a finite population blur the transition.
