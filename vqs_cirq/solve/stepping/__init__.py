"""Takes a problem, a backend and options. Gives a snapshot at each output time."""
