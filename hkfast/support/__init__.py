"""Utilities that know nothing of the model: argument checks, signals, timelines and FFTs."""
