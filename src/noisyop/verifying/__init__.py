"""``noisyop.verify``: from a method to a verdict in one call."""
