"""
How does the kernel change the spacing of clusters?
===================================================

With the plain kernel, clusters form a little more than 2R apart. This script tries kernels that
fall off with distance, and compares the spacing with the wavelength that grows fastest in linear
theory. It also shows how to give :func:`hkfast.ensemble` a function of your own.
"""

import matplotlib.pyplot as plt

import hkfast as hk


def measure_spacing(model, seed):
    # Run for long enough that the fastest wave grows by a factor of e^7.
    t = 7 / hk.theory.growth_rate(model, hk.theory.fastest_mode(model))
    run = hk.simulate(
        model, t, n=5000, method="mesh", resolution=32, dt=1, record="final", seed=seed
    )
    count = hk.clusters(model, run["final"], min_members=20).sizes["cluster"]
    return {"measured": model.L / count, "predicted": hk.theory.cluster_spacing(model)}


model = hk.Model(R=0.02, sigma=0.0001)
powers = [0, 1, 2, 3, 5]
over = {"kernel": [hk.Kernel.power(p) for p in powers]}
runs = hk.ensemble(measure_spacing, model, over=over, replicas=3, seed=1)
spacing = runs.mean("replica") / model.R

fig, ax = plt.subplots()
ax.plot(powers, spacing["predicted"], color="grey", label="fastest-growing wavelength")
ax.plot(powers, spacing["measured"], "o", label="5,000 agents")
ax.set(xlabel="exponent p of the kernel $(1 - s)^p$", ylabel="spacing of clusters / R", ylim=0)
ax.legend()
plt.show()

# %%
# A kernel that falls off sooner gives closer clusters, as the theory predicts.
