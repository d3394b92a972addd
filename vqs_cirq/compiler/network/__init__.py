"""Takes terms of a circuit of long Pauli rotations. Gives circuits that share one network."""
