"""Many runs: maps of the order parameter over R and sigma."""
