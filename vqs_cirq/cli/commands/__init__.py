"""A module for each command. Its `execute` takes the parsed arguments, and gives files and text."""
