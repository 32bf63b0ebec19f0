"""Linear inverse problems with a noisy operator, after Hoffmann and Reiss (2008)."""
