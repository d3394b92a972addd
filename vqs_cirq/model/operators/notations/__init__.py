"""Takes the ways in which operators are written down. Gives their terms, or plain operator text."""
