"""
How many agents does the mean field need?
=========================================

The mean-field equation describes infinitely many agents. This script measures how far a finite
population is from it, at t = 3. The lattice method costs about the same for any number of agents,
so it can go up to 10¹².
"""

import matplotlib.pyplot as plt
import numpy as np

import hkfast as hk


def bump(x):
    return np.exp(-20 * (x - 0.5) ** 2)


model = hk.Model(R=0.2, sigma=0.05)
limit = hk.solve(model, t=3, rho0=bump)["Q"].sel(time=3)

sizes = 10 ** np.arange(2, 13)
over = {"dt": [0.02, 0.005], "n": sizes}
runs = hk.ensemble(
    hk.simulate, model, over=over, replicas=8, t=3, every=3, rho0=bump, method="lattice", seed=1
)
difference = np.sqrt(((runs["Q"].sel(time=3) - limit) ** 2).mean("replica"))

fig, ax = plt.subplots()
for dt in over["dt"]:
    ax.loglog(sizes, difference.sel(dt=dt), "o-", label=f"dt = {dt}")
ax.loglog(sizes[:7], 0.3 / np.sqrt(sizes[:7]), color="grey", linestyle=":", label="slope −1/2")
ax.set(xlabel="number of agents N", ylabel="root-mean-square difference in Q")
ax.legend()
plt.show()

# %%
# The difference first falls as 1/√N. It then levels off at the error of the time step. From there
# on, only a shorter step brings the simulation closer to the mean field.
