"""The service as processes: starting them, and keeping them running."""
