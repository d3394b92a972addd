"""Takes gates and inserted Pauli strings. Gives state vectors and their Gram matrix."""
