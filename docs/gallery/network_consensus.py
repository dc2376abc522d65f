"""
Does a network make consensus harder?
=====================================

This script runs the classic model from random opinions on a square lattice, on random graphs, and
on the complete graph. It counts how often all 100 agents end in one cluster. Each replica gets its
own random graph, in which every agent has six neighbours. It needs NetworkX.
"""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

import hkfast as hk

networks = {
    "square lattice": nx.grid_2d_graph(10, 10, periodic=True),
    "random graph": lambda seed: nx.random_regular_graph(6, 100, seed=seed),
    "complete graph": nx.complete_graph(100),
}
model = hk.Model(R=0.2, boundary="open")
over = {"network": list(networks.values()), "R": np.linspace(0.15, 0.55, 11)}
runs = hk.ensemble(hk.classic, model, over=over, replicas=30, seed=1)
probability = (runs["clusters"] == 1).mean("replica")

fig, ax = plt.subplots()
for index, name in enumerate(networks):
    ax.plot(probability["R"], probability.sel(network=index), marker="o", label=name)
ax.set(xlabel="confidence radius R", ylabel="probability of consensus")
ax.legend()
plt.show()

# %%
# On the complete graph, consensus needs R of about 0.25. With few neighbours it needs much more,
# since a single agent is left behind if all its neighbours move out of its range. Fortunato
# conjectured that on such networks the threshold tends to R = 1/2 as they grow.
