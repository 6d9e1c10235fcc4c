"""The settings that make a record likeliest."""
