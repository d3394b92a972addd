"""Quantum trajectories: a Lindblad equation as the mean of pure states that jump."""
