"""
Can hkfast run the noisy Kuramoto model?
========================================

The noisy Kuramoto model of identical oscillators is a special case, with R = 1/2 and the force
g(s) = sin(πs)/π. Its critical noise is σ = 1/(2π). Below that, its steady state is a von Mises
distribution. This script checks a simulation and the mean-field equation against that formula.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import brentq
from scipy.special import i0, i1

import hkfast as hk


def bump(x):
    return np.exp(-20 * (x - 0.5) ** 2)


kernel = hk.Kernel.from_force(lambda s: np.sin(np.pi * s) / np.pi)
model = hk.Model(R=0.5, sigma=0.12, kernel=kernel)
run = hk.simulate(model, t=100, n=10**7, rho0=bump, method="lattice", dt=0.005, bins=64, seed=1)
solution = hk.solve(model, t=100, rho0=bump)

# The concentration k of the von Mises distribution solves a self-consistency equation.
k = brentq(lambda k: i1(k) / i0(k) - 2 * (np.pi * model.sigma) ** 2 * k, 0.1, 50)
von_mises = np.exp(-k * np.cos(2 * np.pi * run["x"])) / i0(k)

ax = hk.plot.comparison(run, solution)
ax.plot(run["x"], von_mises, "k.", label="von Mises")
ax.legend(loc="upper left", frameon=False)
plt.show()

# %%
# The agents, the mean-field equation and the formula all agree.
