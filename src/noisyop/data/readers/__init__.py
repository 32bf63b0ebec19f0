"""Reads users' files. ``sources.read`` is the way in."""
