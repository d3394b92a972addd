"""Takes an integrator and its error estimates. Gives the steps that are accepted."""
