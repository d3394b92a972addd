"""This package takes a wide circuit.

It gives its equation, from one small state for each light cone.
"""
