"""This is the package's version."""

VERSION = "0.3.0"
