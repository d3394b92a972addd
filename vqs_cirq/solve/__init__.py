"""The verbs. Each takes a problem and options, and gives a result."""
