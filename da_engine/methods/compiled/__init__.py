"""Many cycles of a small filter in one compiled call."""
