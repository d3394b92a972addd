"""This package takes a native gate's name.

It gives its matrix and how many of it an interaction needs.
"""
