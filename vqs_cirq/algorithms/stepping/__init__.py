"""Integration of M θ̇ = V from one output time to the next, with an account of its errors."""
