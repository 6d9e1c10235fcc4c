"""The compiled form of the filters' cycle, for systems so small that Python would be the cost."""
