"""A backend takes a `Problem` and θ, and gives an `Equation` to invert."""
