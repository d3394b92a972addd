"""Native gates: their matrices, and how many of each a two-qubit interaction needs."""
