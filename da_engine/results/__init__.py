"""What the workflows give back, as plain data that needs no compiled code to read."""
