"""Operators, read from any accepted form and held as Pauli sums with functions of time."""
