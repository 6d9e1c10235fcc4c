"""The methods, and the one loop that cycles them."""
