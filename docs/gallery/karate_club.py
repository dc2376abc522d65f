"""
How does the karate club split?
===============================

Zachary's karate club broke in two after a quarrel between its instructor and its president. This
script gives those two opposite opinions that never change, and starts everyone else in the middle.
Each member listens only to friends, and most to those whom they meet most often. It needs NetworkX.
"""

import matplotlib.pyplot as plt
import networkx as nx

import hkfast as hk

club = nx.karate_club_graph()
leaders = {0: 0.0, 33: 1.0}
x0 = dict.fromkeys(club, 0.5) | leaders
radii = dict.fromkeys(club, 0.5) | dict.fromkeys(leaders, 0)  # the leaders listen to nobody

model = hk.Model(R=0.5, boundary="reflecting")
network = hk.Network(club, weight="weight")
run = hk.simulate(model, t=60, x0=x0, radii=radii, network=network, record="positions")

fig, axes = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
for ax, time in zip(axes, [0, 60], strict=True):
    hk.plot.network(run, time=time, ax=ax).set_title(f"t = {time}")
plt.show()

# %%
# Compare the two factions with the sides that the members really took.

sides = nx.get_node_attributes(club, "club")
right = sum((run["final"].sel(agent=k) < 0.5) == (sides[k] == "Mr. Hi") for k in club)
print(f"{int(right)} of {len(club)} members are on the right side")
