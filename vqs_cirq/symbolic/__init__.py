"""Derivative expansions, and from them the terms that each coefficient needs."""
