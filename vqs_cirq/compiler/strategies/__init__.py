"""Measurement strategies: from a formula's terms to logical circuits and readings of their bits."""
