"""This package takes an interaction.

It gives the fewest native gates, with one-qubit gates between them.
"""
