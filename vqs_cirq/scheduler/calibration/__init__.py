"""Calibration experiments: their pulse sequences, their jobs, and the records of their counts."""
