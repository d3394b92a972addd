"""Takes the command line's arguments. Gives files, printed summaries and an exit status."""
