"""Readers of observation files.

Each format opens as a `Frame` of named columns, `roles` decides what the columns mean, and
`assemble` turns them into a `Reading`. `read.read_observations` does all three.

`headings` says what a column with no role looks like; `time_leftovers`, `series` and `flags` refuse
to pass it over.
"""
