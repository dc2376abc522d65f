"""Measurements of a state: histograms, clusters, the order parameter and the free energy."""
