"""The calibration of a device or a plan: its experiments are run, fitted and reported."""
