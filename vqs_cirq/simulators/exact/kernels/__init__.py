"""State vectors of circuits with inserted Pauli strings, and their Gram matrix."""
