"""A study: its config, its design, its replicates, and the store that keeps them."""
