"""Takes a `Problem`. Gives the terms to measure, and M, V and observables from their values."""
