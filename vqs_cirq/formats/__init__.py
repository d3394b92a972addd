"""The readers of problem, circuit and operator files.

A problem file is read into a `Call` (call.py): a verb with its keyword arguments. The general form
names its verb (general.py), and the short forms imply theirs (short_forms.py).
"""
