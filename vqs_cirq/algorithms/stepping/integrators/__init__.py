"""Integrators of θ̇(t, θ): one trial step, with an estimate of its local error."""
