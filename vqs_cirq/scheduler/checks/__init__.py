"""This package takes a few shots of circuits whose outcomes are known.

It gives verdicts: whether a chip has noise, whether a saved calibration holds, and how it drifts.
"""
