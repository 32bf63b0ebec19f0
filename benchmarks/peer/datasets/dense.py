from functools import cache, partial
from pathlib import Path
from typing import ClassVar

import yaml
from benchopt import BaseDataset

from noisyop import Basis
from noisyop.noise.realization import NoiseRealization
from noisyop.problems.operators import convolution
from noisyop.problems.signals import dense

STUDY = yaml.safe_load(Path("config.yaml").read_text())["studies"]["peer"]


@cache
def problem():
    grid = Basis.dyadic(STUDY["resolution"])
    K, f = convolution(grid), grid.analyze(dense(grid, s=1)) / grid.size**0.5
    return K, K.matvec(f), f, Basis.dyadic(STUDY["max_level"])


class Dataset(BaseDataset):
    name = "dense"
    parameters: ClassVar = {"replicate": list(range(STUDY["replicates"])), "noise": STUDY["noise"]}

    def get_data(self):
        K, Kf, f, basis = problem()
        draw = NoiseRealization(0, "peer", self.replicate, basis)
        return {"observe": partial(draw.observe, K, Kf, self.noise, self.noise), "f": f}
