"""Reading opinions, and storing results."""
