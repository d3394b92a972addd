"""This package takes circuits whose gates have coherent errors.

It gives circuits in which those errors are undone, or are turned into damping.
"""
