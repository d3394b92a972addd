"""Checks of a chip, by a few shots of circuits whose outcomes are known.

They tell whether it has noise, whether a saved calibration still holds, and how it drifts.
"""
