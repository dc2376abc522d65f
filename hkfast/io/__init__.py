"""Reading and writing: result files, checkpoints, and users' tables of opinions."""
