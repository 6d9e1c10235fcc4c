"""File formats, read into plain arrays."""
