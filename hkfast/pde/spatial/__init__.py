"""The discretizations in space: pseudo-spectral if periodic, and finite volumes between walls."""
