"""This package takes a run's outputs, and gives a `Result`, with its warnings, files and figure."""
