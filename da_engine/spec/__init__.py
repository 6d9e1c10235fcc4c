"""What users write: validated descriptions of systems and experiments. Imports no numba."""
