"""Ways to turn terms into logical circuits and readings of their bits."""
