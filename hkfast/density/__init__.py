"""The mean-field equation. Inside this package L = 1, and a density has mean 1."""
