"""The methods. Each takes a belief through cycles of observations, and writes a `Record`."""
