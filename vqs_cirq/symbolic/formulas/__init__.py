"""This package takes a `Problem`.

It gives the terms to measure, and M, V and observables from their values.
"""
