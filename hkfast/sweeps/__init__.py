"""Maps of the order parameter over R and sigma."""
