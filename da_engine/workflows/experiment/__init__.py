"""An experiment is a truth, synthetic observations, the cycling loop, and scores."""
