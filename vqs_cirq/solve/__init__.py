"""Each verb takes a problem and options, and gives a result."""
