"""This package takes a `Plan`, θ and a sampler, and gives M, V and observables with error bars."""
