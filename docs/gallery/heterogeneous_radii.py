"""
What do open-minded agents do among closed-minded ones?
=======================================================

In this script the agents have heterogeneous confidence radii. Nine in ten are closed-minded, with
a radius of 0.04. The others are open-minded, with a radius of 0.4.
"""

import matplotlib.pyplot as plt
import numpy as np

import hkfast as hk

radii = np.tile([0.04] * 9 + [0.4], 20)
model = hk.Model(R=0.04, sigma=0.001, boundary="reflecting", normalization="local")
run = hk.simulate(model, t=20, n=200, radii=radii, record="positions", every=0.1, seed=2)

fig, ax = plt.subplots()
for radius, color in [(0.04, "tab:blue"), (0.4, "tab:red")]:
    lines = ax.plot(run["time"], run["positions"][:, radii == radius], color=color, linewidth=0.5)
    lines[0].set_label(f"radius {radius}")
ax.set(xlabel="time", ylabel="opinion", xlim=(0, 20))
ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
plt.show()

# %%
# The closed-minded agents form many small clusters. The open-minded agents listen to several of
# these clusters at once, and drift toward the middle.
