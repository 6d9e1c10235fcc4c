"""The bodies of requests and of results."""
