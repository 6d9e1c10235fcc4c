"""What the innovations and the posterior say is amiss."""
