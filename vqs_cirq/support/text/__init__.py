"""This package takes the text of a file.

It gives checked tables and expressions, and runs none of it.
"""
