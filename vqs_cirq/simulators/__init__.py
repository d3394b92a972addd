"""Exact tangent-state kernels, and the noisy virtual sampler."""
