"""This package takes a problem and the angles that its user gave.

It gives the problem and the angles that a sampler begins with, which make the same state.
"""
