"""Grids, distances and interpolation."""
