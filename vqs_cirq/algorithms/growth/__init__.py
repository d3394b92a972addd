"""Adaptive growth of an ansatz: which rotations to append, and when.

Every method of growth offers a `Pool` (pool.py) to the `Picker` (picker.py), and differs only in
how it finds what each rotation would gain. An evolution computes the gains (exact.py) or measures
them (measured.py). The searches for ground states and steady states bring theirs.
"""
