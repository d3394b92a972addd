"""Regularised solve, integrators, checkpoints and results."""
