"""Takes a verb and its arguments. Gives their identity, and a folder to resume from."""
