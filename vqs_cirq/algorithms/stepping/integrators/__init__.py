"""This package takes a vector field and a point of its path.

It gives the next point, with its estimated error.
"""
