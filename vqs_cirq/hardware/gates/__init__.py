"""Takes a native gate's name. Gives its matrix and how many of it an interaction needs."""
