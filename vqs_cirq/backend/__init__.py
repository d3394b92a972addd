"""What any backend offers: it takes a `Problem` and θ, and gives an `Equation` to invert."""
