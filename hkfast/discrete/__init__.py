"""Discrete-time opinion dynamics: the classic Hegselmann-Krause model."""
