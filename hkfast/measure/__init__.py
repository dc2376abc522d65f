"""Quantities measured on a crowd or a density."""
