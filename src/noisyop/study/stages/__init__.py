"""The workflow's stages. Each has ``run(spec, inputs, outputs)``, called by ``study.job``."""
