"""Reads the initial density `rho0`, whether it is an array or a function."""
