"""Tools that every layer shares: checks of arguments, errors, files and compiled kernels."""
