"""Mitigation of coherent gate errors, which are either undone or turned into damping."""
