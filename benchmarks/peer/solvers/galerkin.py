from importlib import import_module
from pathlib import Path
from typing import ClassVar

import yaml
from benchopt import BaseSolver

METHODS = yaml.safe_load(Path("config.yaml").read_text())["studies"]["peer"]["methods"]


class Solver(BaseSolver):
    name = "galerkin"
    parameters: ClassVar = {"method": list(METHODS)}

    def set_objective(self, observe):
        self.observe = observe

    def run(self, _):
        estimator = getattr(import_module(f"noisyop.estimators.{self.method}"), self.method)
        self.coefficients = estimator(self.observe(), **METHODS[self.method]).coefficients

    def get_result(self):
        return {"coefficients": self.coefficients}
