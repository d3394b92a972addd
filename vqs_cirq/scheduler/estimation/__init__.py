"""This package takes counts.

It gives estimates with error bars, and the best share of shots for each circuit.
"""
