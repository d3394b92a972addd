"""Errors, text decoding and file handling that every layer shares."""
