"""Every case, by topic."""

import bench_2d_and_mesh
import bench_accuracy
import bench_ensembles
import bench_exact_1d
import bench_lattice
import bench_network
import bench_opinions
import bench_pde
import bench_rules
import bench_store
import bench_sweep
import bench_theory
import bench_variants

TOPICS = {
    "exact": bench_exact_1d.benchmarks,
    "accuracy": bench_accuracy.benchmarks,
    "cells": bench_2d_and_mesh.exact_benchmarks,
    "mesh": bench_2d_and_mesh.mesh_benchmarks,
    "lattice": bench_lattice.benchmarks,
    "variants": bench_variants.benchmarks,
    "network": bench_network.benchmarks,
    "rules": bench_rules.benchmarks,
    "pde": bench_pde.benchmarks,
    "theory": bench_theory.benchmarks,
    "sweep": bench_sweep.benchmarks,
    "ensembles": bench_ensembles.benchmarks,
    "store": bench_store.benchmarks,
    "opinions": bench_opinions.benchmarks,
}


def benchmarks(quick, topics=TOPICS):
    for topic in topics:
        yield from TOPICS[topic](quick)
