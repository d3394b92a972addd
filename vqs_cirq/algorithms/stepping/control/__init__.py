"""This package takes an integrator and its error estimates.

It gives the steps that are accepted.
"""
