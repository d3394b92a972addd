"""Takes an operator in any accepted form. Gives Pauli sums with functions of time."""
