"""A model with its biases, parameters and error memory, as one system."""
