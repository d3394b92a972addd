"""Mitigation at any depth and width: amplify the noise, and extrapolate to none."""
