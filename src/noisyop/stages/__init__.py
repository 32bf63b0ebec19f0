"""The workflow's stages. Each has ``run(spec, inputs, outputs)``, called by ``stages.job``."""
