"""A user's measured problem: checked, scaled, and with its noise settled."""
