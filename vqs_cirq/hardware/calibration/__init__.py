"""Device characterisation: from the counts of calibration experiments to a `Calibration`.

A noise model is fitted to the counts. Its errors are searched for outliers, drawn and stored.
"""
