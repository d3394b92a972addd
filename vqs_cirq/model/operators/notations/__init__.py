"""This package takes the ways in which operators are written down.

It gives their terms, or plain operator text.
"""
