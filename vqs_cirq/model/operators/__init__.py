"""This package takes an operator in any accepted form.

It gives Pauli sums with functions of time.
"""
