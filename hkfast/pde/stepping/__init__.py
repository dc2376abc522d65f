"""Time stepping: explicit exponential steps, implicit Radau steps, and the error estimate."""
