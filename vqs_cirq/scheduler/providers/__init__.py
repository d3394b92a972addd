"""Providers other than Google's Engine: jobs run on a Qiskit backend, or go out as files."""
