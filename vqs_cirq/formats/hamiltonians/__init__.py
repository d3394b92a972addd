"""Readers of the files of operators and molecules, which give Pauli sums."""
