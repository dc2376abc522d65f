"""
Where is the critical noise?
============================

At a continuous phase transition, the Binder cumulants for different numbers of agents cross near
the critical point. The method needs an order parameter that vanishes for uniform opinions. Q does
not, so this script uses ``observe`` to record the amplitude of the first Fourier mode.
"""

import matplotlib.pyplot as plt
import numpy as np

import hkfast as hk


def first_mode(x):
    return abs(np.exp(2j * np.pi * x).mean())


model = hk.Model(R=0.3)
over = {"n": [40, 120, 360], "sigma": np.linspace(0.145, 0.169, 5)}
runs = hk.ensemble(
    hk.simulate,
    model,
    over=over,
    replicas=6,
    t=3000,
    every=10,
    dt=0.1,
    scheme="leimkuhler-matthews",
    observe={"amplitude": first_mode},
    keep="amplitude",
    seed=1,
)
statistics = hk.statistics(runs, "amplitude", after=200)

fig, ax = plt.subplots()
for n in over["n"]:
    curve = statistics.sel(n=n)
    ax.errorbar(curve["sigma"], curve["binder"], curve["binder_error"], capsize=3, label=f"N = {n}")
critical = hk.theory.critical_sigma(model)
ax.axvline(critical, color="grey", label=f"mean field: {critical:.6f}")
ax.set(xlabel="noise σ", ylabel="Binder cumulant")
ax.legend()
plt.show()

# %%
# The curves cross close to the critical noise that the mean-field theory predicts.
