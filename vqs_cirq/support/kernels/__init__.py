"""Takes numerical loops. Gives them compiled, with vector lanes and a shared pool of threads."""
