"""Every race, by topic."""

import races_1d
import races_cells_and_mesh
import races_ensembles
import races_lattice
import races_opinions
import races_pde
import races_sweep
import races_theory
import races_variants

TOPICS = {
    "exact": races_1d.races,
    "cells": races_cells_and_mesh.cell_races,
    "mesh": races_cells_and_mesh.mesh_races,
    "lattice": races_lattice.races,
    "variants": races_variants.races,
    "pde": races_pde.races,
    "theory": races_theory.races,
    "sweep": races_sweep.races,
    "ensembles": races_ensembles.races,
    "opinions": races_opinions.races,
}


def races(quick, topics=TOPICS):
    for topic in topics:
        yield from TOPICS[topic](quick)
