"""This package takes a problem, a backend and options, and gives an output at each output time."""
