"""Takes problem, circuit and operator files. Gives the objects that the verbs accept."""
