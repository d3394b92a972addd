"""The equation of a wide, shallow circuit, from one small state for each light cone."""
