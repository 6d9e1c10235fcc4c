"""Compiled kernels that know nothing of models or methods. numba starts here."""
