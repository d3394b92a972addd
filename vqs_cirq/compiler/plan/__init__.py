"""This package takes placed circuits.

It gives a `Plan`, which binds any θ to native circuits, and its file.
"""
