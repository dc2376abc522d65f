"""Finds the clusters in a set of opinions, as density peaks or as connected components."""
