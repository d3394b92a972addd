"""The command line: arguments in; files, printed summaries and an exit status out."""
