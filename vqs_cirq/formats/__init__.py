"""This package takes problem, circuit and operator files.

It gives the objects that the verbs accept.
"""
