"""Takes the text of a file. Gives checked tables and expressions, and runs none of it."""
