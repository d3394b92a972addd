"""Estimation: from counts to values with standard errors, and each circuit's share of shots."""
