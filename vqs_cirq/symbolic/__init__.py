"""This package takes an ansatz, dynamics and a principle.

It gives a `Problem`, and the terms that it needs.
"""
