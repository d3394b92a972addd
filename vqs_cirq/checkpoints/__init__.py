"""This package takes a verb and its arguments.

It gives their identity, and a folder to resume from.
"""
