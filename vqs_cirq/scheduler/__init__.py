"""Takes a `Plan`, θ and a sampler. Gives M, V and observables with error bars."""
