"""This package takes a Lindblad equation.

It gives single trajectories of a pure state, and their mean.
"""
