"""
How fast can a radical lead a cluster away?
===========================================

All the agents start at 0.2, beside a radical that then moves to 0.9. On the left it moves slowly,
and on the right it moves more than twice as fast.
"""

import matplotlib.pyplot as plt

import hkfast as hk

model = hk.Model(R=0.1, sigma=0.005, boundary="reflecting", radicals=hk.Radicals(0.2, mass=0.1))
fig, axes = plt.subplots(1, 2, figsize=(9, 3.5), sharey=True, layout="constrained")
for ax, speed in zip(axes, [0.006, 0.014], strict=True):
    schedule = {"radicals": ([0, 0.7 / speed], [0.2, 0.9])}
    run = hk.simulate(model, t=150, n=50, x0=0.2, schedule=schedule, record="positions", seed=1)
    hk.plot.paths(run, ax=ax)
    ax.set_title(f"speed {speed}")
plt.show()

# %%
# A radical of mass m pulls the cluster with the speed m d, where d is their distance. It is heard
# only while d is at most R. So it loses the cluster if it moves faster than m R, which is 0.01
# here.
