"""Deep circuits in single precision: branching trajectories, and a density matrix."""
