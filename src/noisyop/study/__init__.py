"""Simulation studies: from the config to risks, rates and verdicts."""
