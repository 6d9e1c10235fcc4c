"""The smoothers, which estimate each step of a window from all of its observations."""
