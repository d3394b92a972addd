"""Pauli networks: circuits for long Pauli rotations, which share one network of Clifford gates."""
