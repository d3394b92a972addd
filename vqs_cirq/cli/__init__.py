"""This package takes the command line's arguments.

It gives files, printed summaries and an exit status.
"""
