"""This package takes the terms of a Hamiltonian.

It gives its symmetry sectors, their starts, the rotations that keep them, and their gates.
"""
