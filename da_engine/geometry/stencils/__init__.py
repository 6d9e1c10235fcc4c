"""For each kind of grid, the points around a location and their weights, before land counts."""
