"""Simulates the agents: `simulate`, `Agents`, and the settings, states and records behind them."""
