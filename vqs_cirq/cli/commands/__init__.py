"""Each command has a module, whose `execute` takes the arguments and gives files and text."""
