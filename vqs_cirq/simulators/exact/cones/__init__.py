"""Takes a wide circuit. Gives its equation, from one small state for each light cone."""
