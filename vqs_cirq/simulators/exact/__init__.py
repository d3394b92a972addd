"""This package takes a `Problem` and θ.

It gives its equation and observables, with no shots and no noise.
"""
