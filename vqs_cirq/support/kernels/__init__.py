"""This package takes numerical loops.

It gives them compiled, with vector lanes and a shared pool of threads.
"""
