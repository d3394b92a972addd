"""Takes a formula's terms. Gives logical circuits, and readings of their bits."""
