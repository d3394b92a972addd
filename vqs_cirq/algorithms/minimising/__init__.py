"""This package takes an ansatz and a Hamiltonian.

It gives the least energy, or the spectrum in a subspace.
"""
