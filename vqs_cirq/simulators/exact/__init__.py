"""Takes a `Problem` and θ. Gives its equation and observables, with no shots and no noise."""
