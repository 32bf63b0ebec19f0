"""The noisy operator of a study, drawn exactly in law without forming its matrix."""
