"""This package takes the file of an operator or of a molecule, and gives its Pauli sum."""
