"""A module for each command, with a function `execute` of the parsed arguments."""
