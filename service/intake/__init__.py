"""From a request and its files to what the engine takes, within the limits."""
