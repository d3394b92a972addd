"""Plans: placed circuits scheduled in native gates, bound to any θ, and stored in a file."""
