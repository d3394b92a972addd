"""Takes placed circuits. Gives a `Plan`, which binds any θ to native circuits, and its file."""
