"""From observations as users send them to functions of the state."""
