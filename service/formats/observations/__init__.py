"""Readers of observation files.

Each format opens as a `Frame` of named columns, `roles` decides what the columns mean, and
`assemble` turns them into a `Reading`. `read.read_observations` does all three.
"""
