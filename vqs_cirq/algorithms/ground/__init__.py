"""This package takes a Hamiltonian alone.

It gives its ground state, as a circuit grown from the best start.
"""
