"""This package takes gates and inserted Pauli strings.

It gives state vectors and their Gram matrix.
"""
