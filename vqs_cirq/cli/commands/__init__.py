"""A module for each command, whose `execute` takes the parsed arguments."""
